"""Writing trace.db, and reading its rows back."""
