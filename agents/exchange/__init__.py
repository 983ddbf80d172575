"""The ways to look for deals. Each module has a `PROTOCOL`, and is named in `registry`."""
