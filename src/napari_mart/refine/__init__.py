"""Penalties on top of the data term, solved from coarse to fine, and the choice among them."""
