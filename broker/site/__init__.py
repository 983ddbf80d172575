"""A live site's broker: keys, the directory of who is connected, and the limits."""
