"""The appointment book: from a user's table to appointments, and back in the same shape."""
