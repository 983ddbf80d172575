"""Gets hospital patients seen sooner without making anyone worse off."""
