"""Booking by urgency and preference, in plain Python: what a resource agent runs."""
