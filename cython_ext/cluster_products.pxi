# Stable products of the slices' propagators, and from them the density matrix rho_ij = <c+_j c_i> of one spin.
#
# With B_l = V_l exp(-dtau K), the product B_l ... B_1 is kept as a quotient b a^-1. The N columns of a over b are
# recombined after each segment, by elimination with pivoting, so that no entry grows and no scale is lost. With the
# later slices as a'^-1 b',
#
#     rho = b X^-1 b',    X = a' a + b' b,    det(1 + B_L ... B_1) = det X / (det a' det a).
#
# Transposing a product reverses time. So every sweep runs forward, and then the field is reversed: the quotients that
# a sweep leaves behind are the later slices of the next.

cdef struct Quotient:
    vec* columns   # (N, wide) each holds its part of a, and then of b
    vec* of_pivots  # (2) the Determinant of 1 / a


cdef struct Algebra:
    int N, panel
    stride narrow, wide  # the steps between vectors of N and of 2N entries, padded to spread them over the cache
    Kinetic forward, backward, half_forward, half_backward
    vec* ones     # (N)
    vec* system   # (2N, wide)
    vec* factors  # (2N, MOST_PENDING)
    int* places   # (N, LANES)


cdef inline Determinant* pivots_of(Quotient product) noexcept nogil:
    return <Determinant*> product.of_pivots


cdef void start_product(const Algebra* m, Quotient product) noexcept nogil:
    cdef int j
    fill(product.columns, m.N * m.wide, 0.0)
    for j in range(m.N):
        product.columns[j * m.wide + j] = splat(1.0)
        product.columns[j * m.wide + m.N + j] = splat(1.0)
    pivots_of(product).logarithm, pivots_of(product).sign = splat(0.0), splat(1.0)


cdef inline void extend_product(const Algebra* m, Quotient product, const vec* potential) noexcept nogil:
    hop(&m.forward, strided(product.columns + m.N, 1, m.wide), potential)


cdef inline void multiply_into(Determinant* total, Determinant factor) noexcept nogil:
    total.logarithm += factor.logarithm
    total.sign *= factor.sign


cdef void recombine(const Algebra* m, Quotient product) noexcept nogil:
    multiply_into(pivots_of(product),
                  eliminate(product.columns, m.wide, m.N, 2 * m.N, m.N, 2 * m.N, m.panel, m.places, m.factors))


cdef void copy_product(const Algebra* m, Quotient target, Quotient source) noexcept nogil:
    memcpy(target.columns, source.columns, m.N * m.wide * sizeof(vec))
    pivots_of(target)[0] = pivots_of(source)[0]


cdef void close_alone(const Algebra* m, Quotient product) noexcept nogil:
    """Lay out the system of a product of all slices, for which a' = b' = 1."""
    cdef int N = m.N, i, j
    cdef const vec* column
    cdef vec* target
    fill(m.system + N * m.wide, N * m.wide, 0.0)
    for j in range(N):
        column, target = product.columns + j * m.wide, m.system + j * m.wide
        for i in range(N):
            target[i] = column[i] + column[N + i]
            target[N + i] = column[N + i]
        m.system[(N + j) * m.wide + j] = splat(-1.0)


cdef void close_with(const Algebra* m, Quotient earlier, Quotient mirrored) noexcept nogil:
    """Lay out the system [X, -b'; b, 0] by columns. `mirrored` holds the later slices in reverse, and is used up."""
    cdef int N = m.N, i, j, k
    cdef vec* transposed = m.system + N * m.wide  # row k has entry k of a', and then of b'
    hop(&m.forward, strided(mirrored.columns, 1, m.wide), m.ones)
    hop(&m.forward, strided(mirrored.columns + N, 1, m.wide), m.ones)
    for j in range(N):
        for i in range(N):
            transposed[j * m.wide + i] = mirrored.columns[i * m.wide + N + j]
            transposed[j * m.wide + N + i] = mirrored.columns[i * m.wide + j]
        fill(m.system + j * m.wide, N, 0.0)
        memcpy(m.system + j * m.wide + N, earlier.columns + j * m.wide + N, N * sizeof(vec))
    for k from 0 <= k < N by MOST_PENDING:
        add_product(m.system, m.wide, strided(earlier.columns + N + k, m.wide, 1), transposed + k * m.wide, m.wide,
                    N, N, min(<int> MOST_PENDING, N - k))
        add_product(m.system, m.wide, strided(earlier.columns + k, m.wide, 1), transposed + k * m.wide + N, m.wide,
                    N, N, min(<int> MOST_PENDING, N - k))
    for j in range(N):
        for i in range(N):
            transposed[j * m.wide + i] = -transposed[j * m.wide + i]
            transposed[j * m.wide + N + i] = splat(0.0)


cdef Determinant solve_system(const Algebra* m, bint needs_density) noexcept nogil:
    """Return det X. With `needs_density`, the lower right quarter of the system becomes rho."""
    cdef int order = 2 * m.N if needs_density else m.N
    cdef Determinant found = eliminate(m.system, m.wide, order, order, m.N, m.N, m.panel, m.places, m.factors)
    found.sign *= parity(m.places, m.N)
    return found


cdef vec replace_density(const Algebra* m, vec* rho) noexcept nogil:
    """Take rho from the solved system. Return the largest change, relative to the largest entry if that exceeds 1."""
    cdef vec change = splat(0.0), largest = splat(1.0), column_change, column_largest
    cdef const vec* fresh
    cdef int i, j
    for j in range(m.N):
        fresh = m.system + (m.N + j) * m.wide + m.N
        column_change, column_largest = splat(0.0), splat(0.0)
        for i in range(m.N):
            column_change = vmax(column_change, vabs(fresh[i] - rho[j * m.narrow + i]))
            column_largest = vmax(column_largest, vabs(fresh[i]))
            rho[j * m.narrow + i] = fresh[i]
        change, largest = vmax(change, column_change), vmax(largest, column_largest)
    return change / largest


cdef inline void wrap(const Algebra* m, vec* rho, const vec* potential, const vec* inverse) noexcept nogil:
    """rho -> B rho B^-1. rho is stored by columns."""
    hop(&m.forward, strided(rho, 1, m.narrow), potential)
    hop(&m.backward, strided(rho, m.narrow, 1), inverse)


cdef vec* half_way(const Algebra* m, const vec* rho, int spin) noexcept nogil:
    """Return rho in the middle of the next kinetic step. It lies in the system's memory."""
    cdef vec* copy = m.system + spin * m.N * m.wide
    memcpy(copy, rho, m.N * m.narrow * sizeof(vec))
    hop(&m.half_forward, strided(copy, 1, m.narrow), m.ones)
    hop(&m.half_backward, strided(copy, m.narrow, 1), m.ones)
    return copy


cdef void turn(const Algebra* m, vec* rho, const vec* potential, const vec* inverse) noexcept nogil:
    """rho -> V rho^T V^-1, which takes it from the last slice to the first of the reversed field."""
    cdef stride narrow = m.narrow
    cdef vec upper, lower
    cdef int i, j
    for j in range(m.N):
        for i in range(j):
            upper, lower = rho[j * narrow + i], rho[i * narrow + j]
            rho[j * narrow + i] = potential[i] * lower * inverse[j]
            rho[i * narrow + j] = potential[j] * upper * inverse[i]
