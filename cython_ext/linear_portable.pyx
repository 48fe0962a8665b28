"""The linear Hirsch-Fye kernel on two lanes: NEON on ARM, SSE2 on x86-64."""

include "linear.pxi"
