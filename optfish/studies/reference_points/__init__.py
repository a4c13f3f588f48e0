"""F_MSY, its range and the limits on F, from long simulations under noise."""
