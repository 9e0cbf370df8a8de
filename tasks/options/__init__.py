"""Options: models, contracts, exercise policies, and the samplers that score them."""
