"""Human-readable output: the terminal summary, progress, plots and the HTML page."""
