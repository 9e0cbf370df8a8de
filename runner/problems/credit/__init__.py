"""Credit portfolios as problems."""
