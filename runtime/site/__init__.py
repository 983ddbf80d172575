"""A live site's agents on real machines: their databases, connections, processes and supervisors."""
