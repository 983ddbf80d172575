"""Storing, reading, auditing and explaining traces."""
