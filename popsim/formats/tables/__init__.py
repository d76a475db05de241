"""Delimited text, as spreadsheets, R and pandas save it."""
