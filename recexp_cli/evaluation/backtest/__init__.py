"""Selection of the methods to compare, and replay of a saved log through each."""
