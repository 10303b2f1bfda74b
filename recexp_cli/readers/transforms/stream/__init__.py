"""--stream: an incremental pivot, which emits each step as soon as it is complete."""
