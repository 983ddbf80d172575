"""Whole books and lists, into a live site and out of it. See `loading` and `listing`."""

from sooner.agents.live.client.listing import appointments, export
from sooner.agents.live.client.loading import Loaded, load

__all__ = ["Loaded", "appointments", "export", "load"]
