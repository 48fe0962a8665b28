"""Solvers of the Anderson impurity model. Nothing here knows the lattice."""
