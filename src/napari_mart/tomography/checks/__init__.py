"""Warnings about data that would give a plausible but wrong picture."""
