"""Turning a trace into words: captions, diagrams, and why an appointment moved or stayed."""
