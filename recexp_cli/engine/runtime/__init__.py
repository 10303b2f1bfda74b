"""The round loop, the model of each series, and the store of inactive series."""
