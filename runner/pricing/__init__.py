"""`stopline price`: an interval for the true price, with nothing to tune."""
