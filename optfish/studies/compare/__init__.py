"""What failing to cooperate costs."""
