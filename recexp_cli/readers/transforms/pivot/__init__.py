"""Pivot rows with one value each into a wide table with a column for each expert."""
