"""The saved state: its file format, lock and migrations."""
