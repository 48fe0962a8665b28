"""Reduce rows of the zone mesh to functions of the band energy.

`terms` is (5, rows, mesh): the energy, then the Hessian's xx, yy and xy entries and its determinant.
The five output weights are 1 and those four.
"""

from libc.math cimport M_PI, acos

cdef enum:
    WEIGHTS = 5
    STENCIL = 8


def spread(const double[:, :, ::1] terms, const double[::1] row_weights, double centre, double radius,
           double[:, ::1] out):
    """Add each point's weights to the 8 nearest nodes in the angle arccos((energy - centre) / radius).

    The shares are Lagrange's, so a smooth function of the energy has the same sum on the nodes as on
    the mesh. `out` is (nodes + 8, 5); row i + 3 is the angle pi i / nodes. The cost is O(1) per point.
    """
    cdef int nodes = out.shape[0] - STENCIL, first, i, j, w
    cdef Py_ssize_t row, column
    cdef double position, product
    cdef double denominator[STENCIL]
    cdef double share[STENCIL]
    cdef double value[WEIGHTS]
    cdef double* target
    for i in range(STENCIL):
        denominator[i] = 1
        for j in range(STENCIL):
            if j != i:
                denominator[i] /= i - j
    with nogil:
        for row in range(terms.shape[1]):
            value[0] = row_weights[row]
            for column in range(terms.shape[2]):
                position = acos(min(1.0, max(-1.0, (terms[0, row, column] - centre) / radius))) * (nodes / M_PI)
                first = min(<int> position, nodes - 1)
                position += 3 - first
                product = 1
                for i in range(STENCIL):
                    share[i] = product * denominator[i]
                    product *= position - i
                product = 1
                for i in range(STENCIL - 1, -1, -1):
                    share[i] *= product
                    product *= position - i
                for w in range(1, WEIGHTS):
                    value[w] = value[0] * terms[w, row, column]
                target = &out[first, 0]
                for i in range(STENCIL):
                    for w in range(WEIGHTS):
                        target[i * WEIGHTS + w] += share[i] * value[w]


cdef Py_ssize_t add_triangle(const double* a, const double* b, const double* c, const double* edges,
                             Py_ssize_t count, Py_ssize_t p, double* partial, double* whole) noexcept nogil:
    """Corners hold (energy, four weights). `p` is a guess of the first edge above the lowest corner."""
    cdef double x, y, area
    cdef double total[WEIGHTS]
    cdef Py_ssize_t first
    cdef int w
    if b[0] < a[0]:
        a, b = b, a
    if c[0] < b[0]:
        b, c = c, b
    if b[0] < a[0]:
        a, b = b, a
    total[0] = 1
    for w in range(1, WEIGHTS):
        total[w] = (a[w] + b[w] + c[w]) * (1.0 / 3)
    while p > 0 and edges[p - 1] > a[0]:
        p -= 1
    while p < count - 1 and edges[p] <= a[0]:
        p += 1
    first = p
    while p < count - 1 and edges[p] < b[0]:
        x, y = (edges[p] - a[0]) / (b[0] - a[0]), (edges[p] - a[0]) / (c[0] - a[0])
        area = x * y
        partial[p * WEIGHTS] += area
        for w in range(1, WEIGHTS):
            partial[p * WEIGHTS + w] += area * (a[w] + (x * (b[w] - a[w]) + y * (c[w] - a[w])) * (1.0 / 3))
        p += 1
    while p < count - 1 and edges[p] < c[0]:
        x, y = (c[0] - edges[p]) / (c[0] - b[0]), (c[0] - edges[p]) / (c[0] - a[0])
        area = x * y
        partial[p * WEIGHTS] += 1 - area
        for w in range(1, WEIGHTS):
            partial[p * WEIGHTS + w] += total[w] - area * (
                c[w] + (x * (b[w] - c[w]) + y * (a[w] - c[w])) * (1.0 / 3))
        p += 1
    for w in range(WEIGHTS):
        whole[p * WEIGHTS + w] += total[w]
    return first


def fill_triangles(const double[:, :, ::1] corners, const double[::1] edges, double[:, ::1] partial,
                   double[:, ::1] whole):
    """Integrate the weights, linear on each triangle, over the region below each energy in `edges`.

    `corners` is `terms` with its first axis last. A triangle cut by edge p adds to partial[p]; it adds
    its full weight to whole[p] at the first edge above it. Both are (edges, 5), in triangle areas.
    """
    cdef Py_ssize_t mesh = corners.shape[1], count = edges.shape[0], row, column, beside, p = 0
    with nogil:
        for row in range(corners.shape[0] - 1):
            for column in range(mesh):
                beside = column + 1 if column + 1 < mesh else 0
                p = add_triangle(&corners[row, column, 0], &corners[row, beside, 0], &corners[row + 1, beside, 0],
                                 &edges[0], count, p, &partial[0, 0], &whole[0, 0])
                p = add_triangle(&corners[row, column, 0], &corners[row + 1, column, 0],
                                 &corners[row + 1, beside, 0], &edges[0], count, p, &partial[0, 0], &whole[0, 0])
