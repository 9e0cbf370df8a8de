"""Checking what a user wrote: the base of every table of a spec, and cautions about what is allowed but idle."""
