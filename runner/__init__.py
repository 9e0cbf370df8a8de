"""The driver: specs, problems, methods, evaluation, scheduling, results and reports."""
