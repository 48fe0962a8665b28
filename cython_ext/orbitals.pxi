# Sums over k-points and frequencies for a model with n orbitals.
#
# `vertices` has the shape (k, 6, n, n), or (k, 1, n, n) where H is enough; a seventh is v_z. Each is a Hermitian matrix
# M, packed into the real matrix (Re M + Im M) / 2. `zeta` is z + mu - Sigma(z). A sum over real frequencies has MOMENTS
# rows, in which each frequency has the further weight 1, x and x^2, with x = omega / T.

include "orbital_traces.pxi"

cdef enum:
    MOMENTS = 3
    LOCAL_TRACES = 7

# Of an interval. It bounds the work where Im Sigma vanishes, and lies far below any rate that an input may have.
cdef double SHORTEST_STEP = 1e-13
cdef double LEAST_DAMPING = 1e-11  # a tenth of the least rate


cdef vec load(Matrices* m, const double[:, :, :, ::1] vertices, const double[::1] weights,
              const Py_ssize_t[::1] chosen, Py_ssize_t start, int count) noexcept nogil:
    """Unpack `count` vertices of the next k-points, and return their weights. Spare lanes repeat the last point."""
    cdef const double* packed[LANES]
    cdef vec weight = splat(0.0), upper = splat(0.0), lower = splat(0.0)
    cdef int n = m.n, i, j, l, first, vertex
    cdef Py_ssize_t k
    for l in range(LANES):
        k = chosen[min(start + l, chosen.shape[0] - 1)]
        packed[l] = &vertices[k, 0, 0, 0]
        set_lane(&weight, l, weights[k] if start + l < chosen.shape[0] else 0.0)
    for vertex in range(count):
        first = vertex * n * n
        for i in range(n):
            for j in range(i, n):
                for l in range(LANES):
                    set_lane(&upper, l, packed[l][first + i * n + j])
                    set_lane(&lower, l, packed[l][first + j * n + i])
                m.H[first + i * n + j] = cvec(upper + lower, upper - lower)
                m.H[first + j * n + i] = cvec(upper + lower, lower - upper)
    return weight


cdef inline void green(Matrices* m, cvec* G, const double complex* zeta) noexcept nogil:
    cdef int i
    for i in range(m.n * m.n):
        G[i] = cvec(splat(zeta[i].real), splat(zeta[i].imag))
    solve_dyson(m, G)


cdef inline void accumulate(cvec* total, vec weight, cvec value) noexcept nogil:
    total.re += weight * value.re
    total.im += weight * value.im


cdef object summed(const cvec* totals, int count):
    return np.array([over_lanes(totals[i]) for i in range(count)])


def distances(const double[:, :, :, ::1] vertices, const double complex[:, ::1] zeta):
    """Return 1 / |G| at each k: zeta must move at least so far to reach a pole."""
    cdef int n = zeta.shape[0], l
    cdef Py_ssize_t start, count = vertices.shape[0]
    buffer = buffer_for(MATRICES * n * n)
    result = np.empty(count)
    cdef Matrices m = matrices_in(buffer, n, False)
    cdef double[::1] out = result
    cdef const Py_ssize_t[::1] chosen = np.arange(count)
    cdef vec size
    for start in range(0, count, LANES):
        load(&m, vertices, out, chosen, start, 1)
        green(&m, m.first.G, &zeta[0, 0])
        size = norm(m.first.G, n)
        for l in range(min(LANES, count - start)):
            out[start + l] = 1 / lane(size, l)
    return result


cdef void add_vertex_traces(Matrices* m, const cvec* S, cvec* totals, vec weight) noexcept nogil:
    cdef int n = m.n
    accumulate(totals, weight, trace(S, m.H, n))
    accumulate(totals + 1, weight, trace(S, m.H_xx, n))
    accumulate(totals + 2, weight, trace(S, m.H_yy, n))
    accumulate(totals + 3, weight, trace(S, m.H_xy, n))
    multiply(m.ab, m.H_xx, m.H_yy, n)
    adjoint(m.ba, m.ab, n)
    multiply(m.left, m.H_xy, m.H_xy, n)
    accumulate(totals + 4, 0.5 * weight, plus(trace(S, m.ab, n), 1.0, trace(S, m.ba, n)))
    accumulate(totals + 4, -weight, trace(S, m.left, n))


def matsubara_sums(const double[:, :, :, ::1] vertices, const double[::1] weights,
                   const double complex[:, :, ::1] zeta, const double[::1] rule, bint with_vertices):
    """Return the sums, with the weights `rule`, of the matrix G; and of these traces:

    G H, G H_xx, G H_yy, G H_xy, G det H_ij, [v_x, v_y] C G, and G G. Without vertices only the last is computed.
    """
    cdef int n = zeta.shape[1], i, z
    cdef Py_ssize_t start
    buffer, sums = buffer_for(MATRICES * n * n), buffer_for(n * n + LOCAL_TRACES)
    cdef Matrices m = matrices_in(buffer, n, False)
    cdef cvec* matrix = <cvec*> aligned(sums)
    cdef cvec* traces = matrix + n * n
    cdef cvec* S = m.second.G
    cdef cvec* commutator = m.mixed.G
    cdef const Py_ssize_t[::1] chosen = np.arange(vertices.shape[0])
    cdef vec weight
    for start in range(0, chosen.shape[0], LANES):
        weight = load(&m, vertices, weights, chosen, start, VERTICES if with_vertices else 1)
        for i in range(n * n):
            S[i] = zero()
        if with_vertices:
            multiply(m.ab, m.v_x, m.v_y, n)
            adjoint(m.ba, m.ab, n)
            combine(commutator, m.ab, -1.0, m.ba, n)
        for z in range(rule.shape[0]):
            green(&m, m.first.G, &zeta[z, 0, 0])
            combine(S, S, rule[z], m.first.G, n)
            accumulate(traces + 6, rule[z] * weight, trace(m.first.G, m.first.G, n))
            if with_vertices:
                add_velocities(&m, &m.first)
                multiply(m.ab, m.first.a, m.first.b, n)
                multiply(m.ba, m.first.b, m.first.a, n)
                combine(m.C, m.ab, -1.0, m.ba, n)
                multiply(m.left, m.first.G, commutator, n)
                accumulate(traces + 5, rule[z] * weight, trace(m.left, m.C, n))
        for i in range(n * n):
            accumulate(matrix + i, weight, S[i])
        if with_vertices:
            add_vertex_traces(&m, S, traces, weight)
    return summed(matrix, n * n).reshape(n, n), summed(traces, LOCAL_TRACES)


cdef inline void add_moments(Matrices* m, int sides, cvec* totals, vec weight, vec x) noexcept nogil:
    cdef cvec[TRACES] values
    cdef int moment, i
    if sides == 1:
        dc_traces(m, values)
    else:
        pair_traces(m, values)
    for moment in range(MOMENTS):
        for i in range(TRACES):
            accumulate(totals + moment * TRACES + i, weight, values[i])
        weight *= x


def node_sums(const double[:, :, :, ::1] vertices, const double[::1] weights, const Py_ssize_t[::1] chosen,
              const double complex[:, :, :, ::1] zeta, const double[::1] rule, const double[::1] x, bint both_orders):
    """Sum over frequencies that all `chosen` k-points share. `zeta` has the shape (nodes, sides, n, n).

    One side gives the `dc_traces`, and two give the `pair_traces`.
    """
    cdef int sides = zeta.shape[1], n = zeta.shape[2], z
    cdef Py_ssize_t start
    buffer, sums = buffer_for(MATRICES * n * n), buffer_for(MOMENTS * TRACES)
    cdef Matrices m = matrices_in(buffer, n, both_orders, vertices.shape[1] > VERTICES)
    cdef cvec* totals = <cvec*> aligned(sums)
    cdef vec weight
    for start in range(0, chosen.shape[0], LANES):
        weight = load(&m, vertices, weights, chosen, start, VERTICES + m.has_v_z)
        for z in range(rule.shape[0]):
            green(&m, m.first.G, &zeta[z, 0, 0, 0])
            if sides == 2:
                green(&m, m.second.G, &zeta[z, 1, 0, 0])
            add_moments(&m, sides, totals, rule[z] * weight, splat(x[z]))
    return summed(totals, MOMENTS * TRACES).reshape(MOMENTS, TRACES)


cdef struct Interval:
    # What `bands/real_axis.py` tabulates for an interval, as one row. Each lane holds the row of its own interval.
    vec* middle   # in x
    vec* half
    vec* slope    # the most that zeta changes per unit of the interval's own coordinate, which runs from -1 to 1
    vec* rate     # the least eigenvalue of |Im zeta|; no pole comes nearer than this
    vec* weight   # a polynomial in that coordinate, highest power first
    vec* zeta     # such polynomials for each side, each element, Re and Im
    int weight_terms, zeta_terms, sides, elements
    const int* places  # of the elements in the matrix


cdef inline vec polynomial(const vec* coefficients, int terms, vec u) noexcept nogil:
    cdef vec value = coefficients[0]
    cdef int i
    for i in range(1, terms):
        value = value * u + coefficients[i]
    return value


cdef inline void green_within(Matrices* m, cvec* G, Interval* own, int side, vec u) noexcept nogil:
    cdef int terms = own.zeta_terms, i
    cdef double sign = 1 if side == own.sides - 1 else -1
    cdef const vec* coefficients = own.zeta + 2 * side * own.elements * terms
    for i in range(m.n * m.n):
        G[i] = zero()
    for i in range(own.elements):
        G[own.places[i]] = cvec(
            polynomial(coefficients + 2 * i * terms, terms, u), polynomial(coefficients + (2 * i + 1) * terms, terms, u)
        )
    for i in range(m.n):
        # The first side of a pair is advanced. A polynomial may overshoot where Im Sigma comes to zero.
        G[i * m.n + i].im = sign * vmax(sign * G[i * m.n + i].im, splat(LEAST_DAMPING))
    solve_dyson(m, G)


cdef inline vec largest_norm(Matrices* m, Interval* own, vec u) noexcept nogil:
    cdef vec size = splat(0.0)
    cdef int side
    for side in range(own.sides):
        green_within(m, m.first.G, own, side, u)
        size = vmax(size, norm(m.first.G, m.n))
    return size


def axis_sums(const double[:, :, :, ::1] vertices, const double[::1] weights, const Py_ssize_t[::1] chosen,
              const double[:, ::1] intervals, const int[::1] places, int weight_terms, int sides,
              const double[::1] nodes, const double[::1] rule, double stride, bint both_orders):
    """Integrate along the real axis, where each k-point takes steps of its own. Return the sums, and the steps taken.

    A step covers the share `stride` of the distance to the nearest pole of G, with Gauss's `nodes` and `rule` on
    [0, 1]. The steps shrink towards a peak and grow after it, so a peak of width Gamma costs about log(T / Gamma).
    """
    cdef int n = vertices.shape[2], width = intervals.shape[1], l, i, running
    cdef Py_ssize_t start, steps = 0
    buffer, sums, row = buffer_for(MATRICES * n * n), buffer_for(MOMENTS * TRACES), buffer_for(width)
    cdef Matrices m = matrices_in(buffer, n, both_orders, vertices.shape[1] > VERTICES)
    cdef cvec* totals = <cvec*> aligned(sums)
    cdef vec* at = <vec*> aligned(row)
    cdef int zeta_terms = (width - 4 - weight_terms) // (2 * sides * places.shape[0])
    cdef Interval own = Interval(
        at, at + 1, at + 2, at + 3, at + 4, at + 4 + weight_terms,
        weight_terms, zeta_terms, sides, places.shape[0], &places[0],
    )
    cdef int[LANES] entered
    cdef vec weight, position, remaining, step, u
    for start in range(0, chosen.shape[0], LANES):
        weight = load(&m, vertices, weights, chosen, start, VERTICES + m.has_v_z)
        position = splat(1.0)
        for l in range(LANES):
            entered[l] = 0
        while True:
            running = 0
            for l in range(LANES):
                if not lane(position, l) < 1 and entered[l] < intervals.shape[0]:
                    for i in range(width):
                        set_lane(at + i, l, intervals[entered[l], i])
                    set_lane(&position, l, -1.0)
                    entered[l] += 1
                running += lane(position, l) < 1
            if not running:
                break
            steps += running
            remaining = 1.0 - position
            step = stride * vmax(splat(1.0) / largest_norm(&m, &own, position), own.rate[0]) / own.slope[0]
            step = vmax(step, splat(SHORTEST_STEP))
            # Two equal steps to the end of the interval are more accurate than a long and a short one.
            step = if_less(step, remaining, if_less(2.0 * step, remaining, step, 0.5 * remaining), remaining)
            for i in range(nodes.shape[0]):
                u = position + nodes[i] * step
                green_within(&m, m.first.G, &own, 0, u)
                if sides == 2:
                    green_within(&m, m.second.G, &own, 1, u)
                add_moments(
                    &m, sides, totals, rule[i] * step * weight * polynomial(own.weight, weight_terms, u),
                    own.middle[0] + own.half[0] * u,
                )
            position = if_less(step, remaining, position + step, splat(1.0))
    return summed(totals, MOMENTS * TRACES).reshape(MOMENTS, TRACES), steps
