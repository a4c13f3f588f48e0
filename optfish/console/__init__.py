"""The options and messages that all commands share."""
