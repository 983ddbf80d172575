"""The commands of a live site."""
