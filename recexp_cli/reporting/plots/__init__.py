"""The plots of an evaluation. matplotlib is imported only when a plot is drawn."""
