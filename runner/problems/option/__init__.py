"""Options as problems: their keys, the search for a boundary, and their evaluation."""
