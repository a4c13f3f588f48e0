"""Whether the engines agree on a model."""
