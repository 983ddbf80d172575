"""report.html: what a run gained, in one file that a manager can open, search and print."""
