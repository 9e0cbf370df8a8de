"""Methods for options that work backward from maturity, one exercise date at a time."""
