"""The determinant QMC kernel on four AVX2 lanes."""

include "cluster.pxi"
