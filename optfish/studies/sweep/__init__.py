"""How an answer moves with the parameters."""
