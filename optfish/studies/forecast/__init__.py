"""Next year's table of catch options."""
