"""Ranking and selection: the best of given scenarios."""
