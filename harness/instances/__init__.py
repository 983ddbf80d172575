"""Generators of synthetic instances. Each gives an ordinary `Book`."""
