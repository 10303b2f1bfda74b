"""Reader for printed logs: lines of name-value pairs mixed with other text."""
