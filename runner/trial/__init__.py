"""What one trial works with and leaves behind, whoever schedules it."""
