"""A live site's agents on real machines.

`folders` and `setup` are about a site on disk, and `session` is how a command reaches it. `daemons/` runs its parts,
and `upkeep/` looks after it. No rule of booking is here: the agents have those, so that a simulator can run them.
"""
