"""The linear Hirsch-Fye kernel on four AVX2 lanes."""

include "linear.pxi"
