"""Appends rows to an existing file or directory."""
