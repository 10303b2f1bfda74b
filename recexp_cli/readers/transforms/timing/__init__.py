"""Each row's series, time, outcome and position in the order."""
