"""The matrices A as the solvers see them: digital lines, strips, stored and foreign ones."""
