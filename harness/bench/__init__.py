"""Runs an experiment's jobs, keeps their rows through an interruption, and writes tables and plots."""
