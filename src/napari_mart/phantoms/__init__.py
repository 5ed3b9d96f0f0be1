"""Test objects whose projections are known exactly."""

from .catalogue import load, names

__all__ = ["load", "names"]
