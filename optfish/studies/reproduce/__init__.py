"""The published models against their papers."""
