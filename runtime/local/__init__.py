"""Runs the agents over one whole book, in memory or as processes on this machine."""
