"""Where rays go: each geometry, and the operators that sum an image along its rays."""
