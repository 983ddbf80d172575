"""A small synthetic hospital: hospital.toml, appointments.csv and patients.csv. `generate` makes the two tables."""

from datetime import date

TODAY = date(2027, 4, 12)
"""The day on which the book was exported."""
