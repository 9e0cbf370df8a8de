"""The user's own method: its table, what it is given, and the search behind that."""
