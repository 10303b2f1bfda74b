"""The data types that pass from the readers to the engine, and from the engine to the writers."""
