"""A resource's agent on a live site. `agent` votes on deals, and each other module adds one duty to it."""
