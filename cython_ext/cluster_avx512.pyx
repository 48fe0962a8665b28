"""The determinant QMC kernel on eight AVX-512 lanes."""

include "cluster.pxi"
