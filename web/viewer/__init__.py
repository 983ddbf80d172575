"""The trace viewer: a sequence diagram in the browser."""
