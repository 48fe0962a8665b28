# Stable products of M x M propagators, one per lane, without pivoting and so without branches.
#
# A propagator B is held as the relation Q x_end = P x_start, an (M, 2M) array [P | Q] with B = Q^-1 P.
# Relations are joined by eliminating the shared x with Householder reflections, so that every entry
# stays of order one however large beta is. Each operation costs O(M^3).

cdef enum:
    MAX_POLES = 16


cdef inline void reflect(vec* a, int rows, int stride, const vec* v, vec factor, int width) noexcept nogil:
    """a -= factor v v^T a on `width` columns, whose sums run side by side in registers."""
    cdef vec dot[6]
    cdef vec element
    cdef int i, j
    for j in range(width):
        dot[j] = splat(0.0)
    for i in range(rows):
        element = v[i]
        for j in range(width):
            dot[j] += element * a[j]
        a += stride
    for j in range(width):
        dot[j] *= factor
    for i in range(rows - 1, -1, -1):
        a -= stride
        element = v[i]
        for j in range(width):
            a[j] -= element * dot[j]


cdef void eliminate(vec* a, int rows, int columns, int M, vec* volume) noexcept nogil:
    """Make the first M columns of `a` upper triangular; multiply `volume` by the pivots."""
    cdef vec v[2 * MAX_POLES]
    cdef vec norm, factor
    cdef int i, j, k
    for k in range(M):
        norm = splat(0.0)
        for i in range(k, rows):
            v[i] = a[i * columns + k]
            norm += v[i] * v[i]
        norm = vcopysign(vsqrt(norm), v[k])
        v[k] += norm
        factor = splat(1.0) / (norm * v[k])
        a[k * columns + k] = -norm
        volume[0] *= norm
        j = k + 1
        while j + 6 <= columns:
            reflect(a + k * columns + j, rows - k, columns, v + k, factor, 6)
            j += 6
        if j + 3 <= columns:
            reflect(a + k * columns + j, rows - k, columns, v + k, factor, 3)
            j += 3
        if j + 2 == columns:
            reflect(a + k * columns + j, rows - k, columns, v + k, factor, 2)
        elif j + 1 == columns:
            reflect(a + k * columns + j, rows - k, columns, v + k, factor, 1)


cdef void back_substitute(const vec* a, int columns, vec* x, int stride, int count, int M) noexcept nogil:
    """Solve triangle(a) y = x in place, for the `count` columns of x."""
    cdef vec inverse, value
    cdef int i, j, k
    for i in range(M - 1, -1, -1):
        inverse = splat(1.0) / a[i * columns + i]
        for j in range(count):
            value = x[i * stride + j]
            for k in range(i + 1, M):
                value -= a[i * columns + k] * x[k * stride + j]
            x[i * stride + j] = value * inverse


cdef void stack(const vec* first, int stride, const vec* second, vec* a, int columns, int M) noexcept nogil:
    """Lay two consecutive relations over the unknowns (x_middle, x_start, -x_end)."""
    cdef int i, j
    for i in range(M):
        for j in range(M):
            a[i * columns + j] = -first[i * stride + M + j]
            a[i * columns + M + j] = first[i * stride + j]
            a[i * columns + 2 * M + j] = splat(0.0)
            a[(M + i) * columns + j] = second[i * 2 * M + j]
            a[(M + i) * columns + M + j] = splat(0.0)
            a[(M + i) * columns + 2 * M + j] = second[i * 2 * M + M + j]


cdef void join(const vec* first, const vec* second, vec* out, vec* work, int M, vec* volume) noexcept nogil:
    """out = the relation of `second` after `first`. `work` has 6 M^2 entries."""
    cdef int i, j
    stack(first, 2 * M, second, work, 3 * M, M)
    eliminate(work, 2 * M, 3 * M, M, volume)
    for i in range(M):
        for j in range(2 * M):
            out[i * 2 * M + j] = work[(M + i) * 3 * M + M + j]


cdef void close_loop(const vec* loop, vec* green, vec* work, int M, vec* volume) noexcept nogil:
    """green = (1 + B)^-1 = (Q + P)^-1 Q."""
    cdef int i, j
    for i in range(M):
        for j in range(M):
            work[i * 2 * M + j] = loop[i * 2 * M + j] + loop[i * 2 * M + M + j]
            work[i * 2 * M + M + j] = loop[i * 2 * M + M + j]
    eliminate(work, M, 2 * M, M, volume)
    back_substitute(work, 2 * M, work + M, 2 * M, M, M)
    for i in range(M):
        for j in range(M):
            green[i * M + j] = work[i * 2 * M + M + j]
