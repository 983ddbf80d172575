"""A live site in memory, on a virtual clock, with faults."""
