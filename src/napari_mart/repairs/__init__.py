"""Faults of a scan: how each shows, how it is fitted, and how it is undone."""
