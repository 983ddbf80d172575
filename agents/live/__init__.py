"""The agents of a live site, and the client that talks to them. docs/settlement.md describes how they work."""
