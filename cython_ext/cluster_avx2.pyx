"""The determinant QMC kernel for AVX2."""

include "cluster.pxi"
