"""A study as a job on a cluster: packing it, running it there, and bringing its results home."""
