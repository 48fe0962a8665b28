"""Determinant QMC on one finite cluster, at one time step and one mu. It knows no target and no extrapolation."""
