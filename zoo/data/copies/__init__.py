"""Finding the same recording under two names, by its motion."""
