"""Central methods that see the whole schedule. They are yardsticks for the agents, and never used by them."""
