"""The determinant QMC kernel for AVX-512."""

include "cluster.pxi"
