"""Links to a hospital's record system, which stays the authority on the appointments that it holds."""
