"""Results, and the tables, figures and files made from them."""
