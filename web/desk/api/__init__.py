"""The desk's JSON API, with a module for each subject: its routes, and the requests and replies that only they use.

A route asks the agents and keeps nothing. Docstrings and field descriptions here are the text of /docs.
"""
