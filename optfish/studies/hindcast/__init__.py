"""The best policy beside what really happened."""
