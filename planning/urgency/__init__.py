"""Simulates and tunes a department's urgency policy."""
