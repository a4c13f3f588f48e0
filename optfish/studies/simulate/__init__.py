"""What a harvest rule does over many random futures."""
