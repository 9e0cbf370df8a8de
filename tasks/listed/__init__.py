"""Puts and calls on one asset under GBM, many at a time: every number is an array with an option to an entry."""
