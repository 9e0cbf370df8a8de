"""Reading a spec, and turning it into trials."""
