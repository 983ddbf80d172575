"""One module per family of commands. Each has `register(app)`, and imports what is heavy only when it runs."""
