"""Checking, from a trace alone, that it is whole and that the agents kept the rules."""
