# The measurements that need all of rho, and are made after each segment: the slopes against mu, and n_k.


cdef double count_pairs(const Columns* rho, int N) noexcept nogil:
    cdef double pairs = 0.0
    cdef int i
    for i in range(N):
        pairs += entry(rho[0], i, i)[0] * entry(rho[1], i, i)[0]
    return pairs


cdef inline vec dot(const vec* left, const vec* right, int vectors) noexcept nogil:
    """The lanes are yet to be added up."""
    cdef vec total = left[0] * right[0]
    cdef int i
    for i in range(1, vectors):
        total += left[i] * right[i]
    return total


cdef void measure_response(const Estimator* e, const Columns* rho, Columns transposed, double sign,
                           double electrons) noexcept nogil:
    """Add each quantity O, and O (N - electrons) by Wick's theorem. Their covariance is T dO/dmu.

    The connected part of rho N is rho - rho^2.
    """
    cdef int N = e.N, spin, i, j, r, link
    cdef double excess = -electrons, pairs = count_pairs(rho, N), plain, other, weight
    cdef vec squared, pairs_squared
    for spin in range(2):
        for i in range(N):
            excess += entry(rho[spin], i, i)[0]
    add_to(e.plain + <int> SIGN, sign)
    add_to(e.with_number + <int> SIGN, sign * excess)
    add_to(e.plain + <int> PAIRS, sign * pairs / N)
    add_to(e.with_number + <int> PAIRS, sign * pairs * (excess + 2) / N)
    for spin in range(2):
        transpose(transposed, rho[spin])
        pairs_squared = splat(0.0)
        for i in range(N):
            other = entry(rho[1 - spin], i, i)[0]
            pairs_squared += other * dot(column(transposed, i), column(rho[spin], i), transposed.vectors)
        e.with_number[<int> PAIRS] -= (sign / N) * pairs_squared
        for link in range(2 * e.displacements - 1):
            plain, squared = 0.0, splat(0.0)
            for i in range(N):
                j, other = e.partner[link * N + i], e.link_sign[link * N + i]
                plain += other * entry(rho[spin], i, j)[0]
                squared += other * dot(column(transposed, i), column(rho[spin], j), transposed.vectors)
            r = FIRST_DISPLACEMENT + (link + 1) // 2
            weight = sign if link else 2 * sign  # the zero link is its own reverse
            add_to(e.plain + r, weight * plain)
            add_to(e.with_number + r, weight * plain * (excess + 1))
            e.with_number[r] -= weight * squared


cdef void measure_correlation(const Estimator* e, const Columns* rho, double sign) noexcept nogil:
    """Add 2 N g(R) for all R = (r1, r2) in the cluster. A bond across an edge takes the boundary's sign."""
    cdef int size = e.size, a1, a2, b1, b2, r1
    cdef double direct, across
    cdef const double* up
    cdef const double* down
    cdef vec* sums
    for a1 in range(size):
        for a2 in range(size):
            for b1 in range(size):
                r1 = b1 - a1 + size * (b1 < a1)
                direct = sign * e.twist[0] if b1 < a1 else sign
                across = direct * e.twist[1]
                up, down = entry(rho[0], b1 * size, a1 * size + a2), entry(rho[1], b1 * size, a1 * size + a2)
                sums = e.correlation + r1 * size - a2
                for b2 in range(a2):
                    add_to(sums + size + b2, across * (up[b2] + down[b2]))
                for b2 in range(a2, size):
                    add_to(sums + b2, direct * (up[b2] + down[b2]))


cdef void measure_rebuilt(const Estimator* e, const Algebra* m, const Columns* rho, double sign,
                          double electrons) noexcept nogil:
    """Measure in the middle of the kinetic step, as the symmetric splitting exp(-dtau K / 2) V exp(-dtau K / 2) does.

    g(R) is the same as beside the potential, where the slices are measured. The double occupancy is not.
    """
    cdef Columns midway[2]
    cdef int spin
    midway[0], midway[1] = upper_half(m.system), lower_half(m.system)
    for spin in range(2):
        half_way(m, midway[spin], rho[spin])
    add_to(e.counters + <int> MIDWAY_PAIRS, sign * (count_pairs(midway, e.N) - count_pairs(rho, e.N)) / e.N)
    measure_response(e, midway, m.fresh, sign, electrons)
    measure_correlation(e, midway, sign)
