# Control variates of determinant QMC: quantities whose mean is exactly zero, and which share the estimator's noise.
# Which ones we take changes the noise alone, and cannot cause a bias.

# The columns of the table of triples. The first four are links among the sites i, j and k.
cdef enum:
    K_TO_I, I_TO_K, K_TO_J, I_TO_J, KIND_OF_MINOR, TRIPLE_COLUMNS


cdef inline void measure_balance(const Estimator* e, int site, vec size, vec share) noexcept nogil:
    """With w the heat-bath probability of flipping s, detailed balance makes <w s h> vanish if h does not hold s.

    For h we take the moments of the site and of its neighbours, which change slowly, and the mean of s given the rest.
    w is `size` times `share`.
    """
    cdef double per_moment = e.per_slice * e.per_polarisation
    cdef vec s = e.field[2 * site], scaled = s * e.per_polarisation * share
    cdef vec flow = e.weight[0] * size * scaled, expected = (1.0 - size) * scaled
    cdef vec moment = (e.field[2 * site + 1] - s) * per_moment
    cdef vec saturated = moment / vsqrt(1.0 + moment * moment), squared = saturated * saturated
    cdef vec around = splat(0.0), around_squared = splat(0.0), other
    cdef int k
    for k in range(e.neighbours):
        other = e.field[2 * e.partner[e.neighbour[k] * e.N + site] + 1] * per_moment
        around += other
        around_squared += other * other
    e.balances[0] += flow * saturated
    e.balances[1] += flow * saturated * squared
    e.balances[2] += flow * expected
    e.balances[3] += flow * around * squared
    e.balances[4] += flow * saturated * around_squared
    e.balances[5] += flow * around


cdef inline vec magnetic(const vec* both_spins) noexcept nogil:
    return both_spins[0] - both_spins[1]


cdef inline void measure_spin_symmetry(const Estimator* e) noexcept nogil:
    """A field singles out the z axis, but the sum over fields does not. So a product of two spin operators has the
    same mean along z and x. By Wick's theorem, with m = rho_up - rho_down, the difference is m_ij m_kk - m_ik m_kj.
    """
    cdef const int* triple
    cdef vec total
    cdef int t, k, i
    for t in range(e.triples):
        triple, total = e.triple + t * <int> TRIPLE_COLUMNS, splat(0.0)
        for k in range(e.N):
            i = e.partner[triple[<int> K_TO_I] * e.N + k]
            total += (magnetic(near(e, triple[<int> I_TO_J], i)) * magnetic(near(e, 0, k))
                      - magnetic(near(e, triple[<int> I_TO_K], i)) * magnetic(near(e, triple[<int> K_TO_J], k)))
        e.minors[triple[<int> KIND_OF_MINOR]] += e.strength[t] * e.weight[0] * e.weight[1] * total
