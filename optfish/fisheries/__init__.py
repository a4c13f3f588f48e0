"""Building blocks of age-structured models, and the families of equations made from them."""
