"""The determinant QMC kernel on two lanes of any processor."""

include "cluster.pxi"
