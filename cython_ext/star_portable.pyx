"""The products with the Hamiltonian of a large bath, on two portable lanes."""

include "star.pxi"
