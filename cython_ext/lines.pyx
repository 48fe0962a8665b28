"""The zeros of a sum of spectral lines."""

import numpy as np

from libc.math cimport fabs, sqrt

cdef enum:
    MOST_STEPS = 100  # of the search for a zero; bisection alone would need 60

cdef double SETTLED = 1e-7  # relative size of Newton's last step, whose square is the error that remains


cdef struct Sums:
    double g, slope, f


cdef inline Sums others(const double* x, const double* g, const double* f, Py_ssize_t count, Py_ssize_t origin,
                        double offset) noexcept nogil:
    """G, -G' and F at x[origin] + offset, without the pole at the origin."""
    cdef Sums total = Sums(0, 0, 0)
    cdef Py_ssize_t i
    cdef double inverse
    for i in range(count):
        if i != origin:
            inverse = 1 / (x[origin] - x[i] + offset)
            total.g += g[i] * inverse
            total.slope += g[i] * inverse * inverse
            total.f += f[i] * inverse
    return total


def quotient_poles(const double[::1] x, const double[::1] g, const double[::1] f):
    """Return the zeros of G(z) = sum g_i / (z - x_i), and there F / sqrt(-G') and 1 / sqrt(-G'), up to one sign.

    With rising x and positive g, one zero lies between any two poles. It is sought as an offset from the nearer
    one, which may be far smaller than the rounding of x. The cost is O(len(x)^2).
    """
    cdef Py_ssize_t count = x.shape[0], j, origin, step
    zeros, amplitudes, units = np.empty((3, count - 1))
    cdef double[::1] zero = zeros, amplitude = amplitudes, unit = units
    cdef double half, near, far, offset, value, change, root
    cdef Sums rest
    with nogil:
        for j in range(count - 1):
            half = (x[j + 1] - x[j]) / 2
            rest = others(&x[0], &g[0], &f[0], count, j, half)
            origin = j if rest.g + g[j] / half < 0 else j + 1
            # offset * G = g[origin] + offset * rest.g is smooth; it is positive at `near`, and negative at `far`.
            near, far, offset = 0, half if origin == j else -half, 0
            for step in range(MOST_STEPS):
                rest = others(&x[0], &g[0], &f[0], count, origin, offset)
                value = g[origin] + offset * rest.g
                if value > 0:
                    near = offset
                else:
                    far = offset
                change = -value / (rest.g - offset * rest.slope)
                if fabs(change) <= SETTLED * fabs(offset):
                    offset += change
                    break
                offset += change
                if not (offset - near) * (far - offset) > 0:
                    offset = (near + far) / 2
            zero[j] = x[origin] + offset
            root = sqrt(g[origin] + offset * offset * rest.slope)
            amplitude[j] = (f[origin] + offset * rest.f) / root
            unit[j] = offset / root
    return zeros, amplitudes, units
