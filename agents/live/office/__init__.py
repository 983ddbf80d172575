"""The office of a live site: the one agent that sees every deal, and whose entry commits it."""
