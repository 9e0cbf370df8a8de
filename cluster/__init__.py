"""Ray, and nothing of the domain: engines, a private local Ray, and job submission."""
