"""The processes of a site's parts: supervisors, and the children that give agents their sockets and stores."""
