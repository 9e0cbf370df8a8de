"""A trust region for noisy functions: local quadratic models, fitted by regression."""
