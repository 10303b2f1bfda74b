"""The round loop and its state: copies, mergers, regret, delayed outcomes and persistence."""
