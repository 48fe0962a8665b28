# The traces of docs/bands.md at one k-point in each lane. With a = G v_x, b = G v_y and C = ab - ba,
#
#     Phi(1, 2) = Tr[(H_xx b1 b1 + H_yy a1 a1 - H_xy (a1 b1 + b1 a1)) G2] + Tr[C1 (b1 a2 - a1 b2)]
#
# is the bubble of the Hall conductivity. The dc traces cost 13 products and an inverse: 112 n^3 flops.

cdef enum:
    VERTICES = 6   # H, v_x, v_y, H_xx, H_yy, H_xy
    MATRICES = 21  # those, and the other fields of Matrices
    TRACES = 5     # xx, yy, xy, the Hall part, and at dc zz

cdef struct Propagator:
    cvec* G
    cvec* a
    cvec* b

cdef struct Matrices:
    int n
    # Time reversal turns the order of the factors round. Where it stands in for -k, both orders are averaged.
    bint both_orders
    bint has_v_z
    cvec* H
    cvec* v_x
    cvec* v_y
    cvec* H_xx
    cvec* H_yy
    cvec* H_xy
    cvec* v_z
    Propagator first
    Propagator second
    Propagator mixed
    cvec* C
    cvec* ab
    cvec* ba
    cvec* left
    cvec* right


cdef Matrices matrices_in(object buffer, int n, bint both_orders, bint has_v_z=False):
    cdef cvec* at = <cvec*> aligned(buffer)
    cdef int size = n * n
    return Matrices(
        n, both_orders, has_v_z,
        at, at + size, at + 2 * size, at + 3 * size, at + 4 * size, at + 5 * size, at + 6 * size,
        Propagator(at + 7 * size, at + 8 * size, at + 9 * size),
        Propagator(at + 10 * size, at + 11 * size, at + 12 * size),
        Propagator(at + 13 * size, at + 14 * size, at + 15 * size),
        at + 16 * size, at + 17 * size, at + 18 * size, at + 19 * size, at + 20 * size,
    )


cdef object buffer_for(Py_ssize_t entries):
    return np.zeros((entries + 8) * 2 * LANES)


cdef inline void solve_dyson(Matrices* m, cvec* G) noexcept nogil:
    """Turn zeta = z + mu - Sigma into G = 1 / (zeta - H)."""
    combine(G, G, -1.0, m.H, m.n)
    invert(G, m.n, m.left)


cdef inline void add_velocities(Matrices* m, Propagator* own) noexcept nogil:
    multiply(own.a, own.G, m.v_x, m.n)
    multiply(own.b, own.G, m.v_y, m.n)


cdef cvec curvature_term(Matrices* m, const cvec* G, Propagator* p, Propagator* q) noexcept nogil:
    """Return Tr[G (H_xx b_p b_q + H_yy a_p a_q - H_xy (a_p b_q + b_p a_q))], and leave a_p b_q - b_p a_q in C."""
    cdef int n = m.n
    cdef cvec total
    multiply(m.left, G, m.H_xx, n)
    multiply(m.right, p.b, q.b, n)
    total = trace(m.left, m.right, n)
    multiply(m.left, G, m.H_yy, n)
    multiply(m.right, p.a, q.a, n)
    total = plus(total, 1.0, trace(m.left, m.right, n))
    multiply(m.left, G, m.H_xy, n)
    multiply(m.ab, p.a, q.b, n)
    multiply(m.ba, p.b, q.a, n)
    combine(m.C, m.ab, -1.0, m.ba, n)
    combine(m.right, m.ab, 1.0, m.ba, n)
    return plus(total, -1.0, trace(m.left, m.right, n))


cdef cvec hall_bubble(Matrices* m, Propagator* one, Propagator* two) noexcept nogil:
    """Return Phi(1, 2), and leave C1 in C."""
    cdef cvec curvature, turned
    if m.both_orders:
        turned = curvature_term(m, one.G, two, one)
    curvature = curvature_term(m, two.G, one, one)
    if m.both_orders:
        curvature = plus(curvature, 0.5, plus(turned, -1.0, curvature))
    multiply(m.left, one.b, two.a, m.n)
    multiply(m.right, one.a, two.b, m.n)
    combine(m.left, m.left, -1.0, m.right, m.n)
    return plus(curvature, 1.0, trace(m.C, m.left, m.n))


cdef void dc_traces(Matrices* m, cvec* out) noexcept nogil:
    """From the retarded G in `first`: -4 pi K_ij as the real parts, and -4 pi N as the imaginary part of the fourth.

    N holds Phi(G, G+) - Tr[Y G - 2 C C] / 3, which is Phi(G, Q) + Tr[C C] / 3 with Q = G+ - G / 3.
    """
    cdef int n = m.n
    adjoint(m.mixed.G, m.first.G, n)
    combine(m.second.G, m.mixed.G, -1.0 / 3, m.first.G, n)
    add_velocities(m, &m.first)
    add_velocities(m, &m.second)
    # (G+ - G) v, which is 2 pi i A v
    combine(m.mixed.a, m.second.a, -2.0 / 3, m.first.a, n)
    combine(m.mixed.b, m.second.b, -2.0 / 3, m.first.b, n)
    out[0] = cvec(trace(m.mixed.a, m.mixed.a, n).re, splat(0.0))
    out[1] = cvec(trace(m.mixed.b, m.mixed.b, n).re, splat(0.0))
    out[2] = cvec(trace(m.mixed.a, m.mixed.b, n).re, splat(0.0))
    out[4] = zero()
    if m.has_v_z:
        combine(m.mixed.G, m.mixed.G, -1.0, m.first.G, n)
        multiply(m.mixed.a, m.mixed.G, m.v_z, n)
        out[4] = cvec(trace(m.mixed.a, m.mixed.a, n).re, splat(0.0))
    out[3] = hall_bubble(m, &m.first, &m.second)
    out[3] = cvec(splat(0.0), out[3].im + trace(m.C, m.C, n).im / splat(3.0))


cdef void pair_traces(Matrices* m, cvec* out) noexcept nogil:
    """From G1 and G2: the symmetric part of Tr[v_i G1 v_j G2], and Phi(2, 1) - Phi(1, 2)."""
    cdef int n = m.n
    add_velocities(m, &m.first)
    add_velocities(m, &m.second)
    out[0] = trace(m.first.a, m.second.a, n)
    out[1] = trace(m.first.b, m.second.b, n)
    out[2] = plus(plus(zero(), 0.5, trace(m.first.a, m.second.b, n)), 0.5, trace(m.first.b, m.second.a, n))
    out[3] = hall_bubble(m, &m.second, &m.first)
    out[3] = plus(out[3], -1.0, hall_bubble(m, &m.first, &m.second))
    out[4] = zero()
