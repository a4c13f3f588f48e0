"""The best policy by a search, for models and questions that a grid cannot take."""
