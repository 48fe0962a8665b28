"""The products with the Hamiltonian of a large bath, on eight AVX-512 lanes."""

include "star.pxi"
