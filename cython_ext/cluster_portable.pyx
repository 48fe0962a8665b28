"""The determinant QMC kernel for any processor."""

include "cluster.pxi"
