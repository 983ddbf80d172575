"""The desk: a department's week in the browser, on a small JSON API that is a client of the agents."""
