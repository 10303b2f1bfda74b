"""Parse cell values: numbers, missing values, times and keys."""
