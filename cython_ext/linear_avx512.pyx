"""The linear Hirsch-Fye kernel on eight AVX-512 lanes."""

include "linear.pxi"
