"""Reader for CSV and other delimited text."""
