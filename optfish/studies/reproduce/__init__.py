"""The published figures of the five papers, beside ones computed afresh."""
