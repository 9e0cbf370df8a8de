"""What workers compute: random numbers, models, payoffs and policies. No Ray and no I/O."""
