"""Running trials, and a whole study."""
