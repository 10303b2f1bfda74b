"""Readers for JSON Lines and JSON documents."""
