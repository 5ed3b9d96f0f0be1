"""Sinogram in, image out: checks, noise, centre, priors, refinement and stacks."""
