"""One question asked at many parameter values."""
