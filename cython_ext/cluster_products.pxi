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
    Columns columns        # each holds its part of a, and then of b
    Determinant of_pivots  # that of 1 / a


cdef struct Algebra:
    int N
    Kinetic forward, backward, half_forward, half_backward
    double* ones     # (N)
    Columns system   # two halves, like a Quotient
    Columns later    # a' over b'
    Columns fresh    # rho, as rebuilt
    int* places      # (N)
    int* in_order    # (N) 0, 1, 2 and so on


cdef void start_product(const Algebra* m, Quotient* product) noexcept nogil:
    cdef int j
    clear(product.columns, m.N)
    for j in range(m.N):
        entry(upper_half(product.columns), j, j)[0] = 1.0
        entry(lower_half(product.columns), j, j)[0] = 1.0
    product.of_pivots = one()


cdef inline void extend_product(const Algebra* m, const Quotient* product, const double* potentials,
                                int slices) noexcept nogil:
    hop_from_the_left(&m.forward, lower_half(product.columns), potentials, slices)


cdef void recombine(const Algebra* m, Quotient* product) noexcept nogil:
    cdef Elimination both_halves = Elimination(product.columns, product.columns.vectors, m.places)
    multiply_into(&product.of_pivots, eliminate(&both_halves, m.N, False))


cdef void copy_product(const Algebra* m, Quotient* target, const Quotient* source) noexcept nogil:
    memcpy(target.columns.at, source.columns.at, m.N * source.columns.step * sizeof(double))
    target.of_pivots = source.of_pivots


cdef Determinant close_alone(const Algebra* m, const Quotient* product, bint needs_density) noexcept nogil:
    """Return det X for a product of all slices, for which a' = b' = 1. With `needs_density`, also find rho."""
    cdef Columns a = upper_half(product.columns), b = lower_half(product.columns), system = m.system
    cdef Elimination of_x = Elimination(system, a.vectors, m.places)
    cdef Determinant found
    cdef int i, j
    for j in range(m.N):
        for i in range(a.vectors):
            column(system, j)[i] = column(a, j)[i] + column(b, j)[i]
            column(lower_half(system), j)[i] = column(b, j)[i]
    if not needs_density:
        of_x.matrix = upper_half(system)
    found = eliminate(&of_x, m.N, needs_density)
    # Column j of the lower half has become column places[j] of b X^-1.
    if needs_density:
        for j in range(m.N):
            copy_column(column(m.fresh, min(m.places[j], m.N - 1)), column(lower_half(system), j), a.vectors)
    found.sign *= parity(m.places, m.N)
    return found


cdef Determinant close_with(const Algebra* m, const Quotient* earlier, const Quotient* mirrored) noexcept nogil:
    """Return det(-X), and find rho. `mirrored` holds the later slices in reverse.

    The sign of det(-X) is wrong for odd N, but so it is for both spins.
    """
    cdef Columns a = upper_half(earlier.columns), b = lower_half(earlier.columns)
    cdef Columns later_a = upper_half(m.later), later_b = lower_half(m.later)
    cdef Columns minus_x = upper_half(m.system), solved = lower_half(m.system)
    cdef Elimination of_x = Elimination(m.system, a.vectors, m.places)
    cdef Determinant found
    cdef int j
    transpose(later_a, upper_half(mirrored.columns))
    transpose(later_b, lower_half(mirrored.columns))
    hop_from_the_right(&m.forward, later_a, m.ones)
    hop_from_the_right(&m.forward, later_b, m.ones)
    clear(minus_x, m.N)
    subtract_product(minus_x, later_a, a, m.in_order, m.N)
    subtract_product(minus_x, later_b, b, m.in_order, m.N)
    for j in range(m.N):
        copy_column(column(solved, j), column(b, j), b.vectors)
    found = eliminate(&of_x, m.N, True)
    clear(m.fresh, m.N)
    subtract_product(m.fresh, solved, later_b, m.places, m.N)
    found.sign *= parity(m.places, m.N)
    return found


cdef double replace_density(const Algebra* m, Columns rho) noexcept nogil:
    """Take the rebuilt rho. Return the largest change, relative to the largest entry if that exceeds 1."""
    cdef vec change = splat(0.0), largest = splat(1.0), column_change, column_largest, value
    cdef Columns fresh = m.fresh
    cdef int i, j
    for j in range(m.N):
        column_change, column_largest = splat(0.0), splat(0.0)
        for i in range(rho.vectors):
            value = column(fresh, j)[i]
            column_change = vmax(column_change, vabs(value - column(rho, j)[i]))
            column_largest = vmax(column_largest, vabs(value))
            column(rho, j)[i] = value
        change, largest = vmax(change, column_change), vmax(largest, column_largest)
    cdef double drift = largest_lane(change) / largest_lane(largest)
    return drift if drift < 1 else 1.0  # also for a NaN


cdef inline void wrap(const Algebra* m, Columns rho, const double* potential, const double* inverse) noexcept nogil:
    """rho -> B rho B^-1."""
    hop_from_the_left(&m.forward, rho, potential, 1)
    hop_from_the_right(&m.backward, rho, inverse)


cdef void half_way(const Algebra* m, Columns target, Columns rho) noexcept nogil:
    """Find rho in the middle of the next kinetic step."""
    cdef int j
    for j in range(m.N):
        copy_column(column(target, j), column(rho, j), rho.vectors)
    hop_from_the_left(&m.half_forward, target, m.ones, 1)
    hop_from_the_right(&m.half_backward, target, m.ones)


cdef void turn(const Algebra* m, Columns rho, const double* potential, const double* inverse) noexcept nogil:
    """rho -> V rho^T V^-1, which takes it from the last slice to the first of the reversed field."""
    cdef Columns transposed = m.fresh
    cdef int i, j
    transpose(transposed, rho)
    for j in range(m.N):
        for i in range(rho.vectors):
            column(rho, j)[i] = (<const vec*> potential)[i] * column(transposed, j)[i] * inverse[j]
