"""Spectral lines: sharing them between the nodes of a frequency axis, and the zeros of their sum."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cdef enum:
    DROPPED_BITS = 45  # of a double, which leaves its exponent and 128 steps to the octave
    MOST_STEPS = 100  # of the search for a zero; bisection alone would need 60

cdef double SETTLED = 1e-7  # relative size of Newton's last step, whose square is the error that remains


cdef inline int64_t octave_step(double x) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return bits >> DROPPED_BITS


cdef class Histogram:
    """The weights of d d, d q and q q at rising `nodes`, in the columns of `sums`.

    A line is shared by the two nodes beside it, so that its weight and its mean are kept. The nodes may thin out
    geometrically beyond |omega| = `knee`: a table over the bits of |omega| + knee finds them without a logarithm.
    """

    cdef readonly object sums
    cdef double[:, ::1] out
    cdef const double[::1] nodes
    cdef double[::1] per_width
    cdef Py_ssize_t[:, ::1] node_below
    cdef double knee
    cdef int64_t first_step

    def __init__(self, const double[::1] nodes, double knee):
        axis = np.asarray(nodes)
        self.nodes, self.knee, self.first_step = nodes, knee, octave_step(knee)
        self.per_width = 1 / np.diff(axis)
        self.sums = np.zeros((len(axis), 3))
        self.out = self.sums
        steps = np.arange(self.first_step, octave_step(knee + np.abs(axis).max()) + 2, dtype=np.int64)
        distances = (steps << DROPPED_BITS).view(np.float64) - knee
        lower_ends = np.array([distances[: len(steps) - 1], -distances[1:]])
        self.node_below = np.clip(np.searchsorted(axis, lower_ends) - 1, 0, len(axis) - 2).astype(np.intp)

    def add(self, const double[:, :] d, const double[:, :] q, const double[::1] after, const double[::1] before,
            const double[::1] weight_after, const double[::1] weight_before, double negligible):
        """Add the lines at after[b] - before[a], with amplitudes d[b, a] and q[b, a].

        Each counts weight_after[b] + weight_before[a] times. Lines beyond the axis go to its ends.
        """
        cdef Py_ssize_t a, b, j, last = self.nodes.shape[0] - 1
        cdef double low = self.nodes[0], high = self.nodes[last], weight, omega, upper, lower, dd, dq, qq
        cdef double* row
        with nogil:
            for b in range(d.shape[0]):
                for a in range(d.shape[1]):
                    weight = weight_after[b] + weight_before[a]
                    if weight <= negligible:
                        continue
                    omega = min(max(after[b] - before[a], low), high)
                    j = self.node_below[<int>(omega < 0), octave_step(fabs(omega) + self.knee) - self.first_step]
                    while omega > self.nodes[j + 1]:
                        j += 1
                    upper = weight * max((omega - self.nodes[j]) * self.per_width[j], 0)
                    lower = max(weight - upper, 0)
                    dd, dq, qq = d[b, a] * d[b, a], d[b, a] * q[b, a], q[b, a] * q[b, a]
                    row = &self.out[j, 0]
                    row[0] += lower * dd
                    row[1] += lower * dq
                    row[2] += lower * qq
                    row[3] += upper * dd
                    row[4] += upper * dq
                    row[5] += upper * qq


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
