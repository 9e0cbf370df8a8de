"""Scoring a solution on fresh random numbers."""
