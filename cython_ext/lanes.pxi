# Vectors with one Markov chain, or one column, in each lane. simd.h defines them.

from libc.math cimport cosh, exp, fabs, log, log1p, pow, tanh
from libc.stdint cimport int8_t, uint64_t

import numpy as np

cdef extern from "simd.h" nogil:
    ctypedef double vec
    ctypedef struct streams:
        pass
    enum: LANES
    vec splat(double)
    double lane(vec, int)
    void set_lane(vec*, int, double)
    vec vabs(vec)
    vec vsqrt(vec)
    vec vmax(vec, vec)
    vec in_register(vec)
    int lanes_above_zero(vec)
    void assume(bint)
    vec vcopysign(vec, vec)
    vec if_less(vec, vec, vec, vec)
    vec uniform(streams*)
    void load_streams(streams*, const uint64_t*)
    void store_streams(const streams*, uint64_t*)


cdef void* aligned(object buffer):
    """The first 64-byte boundary in a NumPy array that has 64 bytes to spare."""
    cdef size_t address = buffer.ctypes.data
    return <void*> ((address + 63) // 64 * 64)
