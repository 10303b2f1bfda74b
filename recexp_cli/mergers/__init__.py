"""Restart schedules for the copies of a learner, and the mergers that weight those copies."""
