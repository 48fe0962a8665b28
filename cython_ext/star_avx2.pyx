"""The products with the Hamiltonian of a large bath, on four AVX2 lanes."""

include "star.pxi"
