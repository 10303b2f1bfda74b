"""Table transforms: column selection, filters, pivots, joins and ordering, up to `RoundBatch`."""
