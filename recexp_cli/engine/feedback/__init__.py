"""Delayed feedback: which outcomes a forecast may use, and which are still pending."""
