"""From results to answers: comparisons, figures, pages and files."""
