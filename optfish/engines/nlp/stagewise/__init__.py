"""A fast start for the NLP solver, which uses a yearly path's structure in time."""
