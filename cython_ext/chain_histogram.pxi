# Spectral lines, shared between the nodes of a frequency axis.

from libc.math cimport fabs
from libc.stdint cimport int64_t

cdef enum:
    DROPPED_BITS = 45  # of a double, which leaves its exponent and 128 steps to the octave


cdef inline int64_t octave_step(double x) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &x, 8)
    return bits >> DROPPED_BITS


@cython.final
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

    cdef inline void add(self, double omega, double weight, double d, double q) noexcept nogil:
        """Add a line with the amplitudes d and q. One beyond the axis goes to its end."""
        omega = min(max(omega, self.nodes[0]), self.nodes[self.nodes.shape[0] - 1])
        cdef Py_ssize_t j = self.node_below[<int>(omega < 0), octave_step(fabs(omega) + self.knee) - self.first_step]
        while omega > self.nodes[j + 1]:
            j += 1
        cdef double upper = weight * max((omega - self.nodes[j]) * self.per_width[j], 0)
        cdef double lower = max(weight - upper, 0)
        cdef double* row = &self.out[j, 0]
        row[0] += lower * (d * d)
        row[1] += lower * (d * q)
        row[2] += lower * (q * q)
        row[3] += upper * (d * d)
        row[4] += upper * (d * q)
        row[5] += upper * (q * q)
