"""One module per command, and their shared options."""
