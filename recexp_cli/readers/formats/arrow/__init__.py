"""Readers for Parquet and Arrow IPC, which both yield record batches."""
