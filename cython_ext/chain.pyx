"""The shells of a Wilson chain, with the symmetry U(1) x SU(2), and their spectral lines.

A shell has some tens of sectors, and so thousands of small products, whose calls would cost NumPy more than their
arithmetic. For K kept multiplets a shell costs O(K^3), about half of it in LAPACK.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

include "chain_blocks.pxi"
include "chain_histogram.pxi"
include "chain_shells.pxi"
include "chain_density.pxi"
