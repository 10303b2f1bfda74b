"""Base learners for stationary streams: the built-in ones, and plugins."""
