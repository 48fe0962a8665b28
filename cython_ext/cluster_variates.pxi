# Control variates of determinant QMC: quantities whose mean is exactly zero, and which share the estimator's noise.
# Which ones we take changes the noise alone, and cannot cause a bias.


cdef inline void measure_balance(const Estimator* e, const Proposal* p, const vec* moments) noexcept nogil:
    """With w the heat-bath probability of flipping s, detailed balance makes <w s h> vanish if h does not hold s.

    For h we take the moments of the site and of its neighbours, which change slowly, and the mean of s given the rest.
    """
    cdef double per_moment = e.per_slice * e.per_polarisation
    cdef vec size = vabs(p.ratio), share = p.spin * e.per_polarisation / (1.0 + size)
    cdef vec flow = size * share, expected = (1.0 - size) * share
    cdef vec moment = (moments[p.site] - p.spin) * per_moment
    cdef vec saturated = moment / vsqrt(1.0 + moment * moment), squared = saturated * saturated
    cdef vec around = splat(0.0), around_squared = splat(0.0), other
    cdef int k
    for k in range(e.neighbours):
        other = moments[e.source[e.place[p.site] + e.neighbour[k]]] * per_moment
        around += other
        around_squared += other * other
    e.balances[0] += flow * saturated
    e.balances[1] += flow * saturated * squared
    e.balances[2] += flow * expected
    e.balances[3] += flow * around * squared
    e.balances[4] += flow * saturated * around_squared
    e.balances[5] += flow * around


cdef inline vec magnetic(const Delayed* rho, stride i, stride j) noexcept nogil:
    return rho[0].stored[j * rho.narrow + i] - rho[1].stored[j * rho.narrow + i]


cdef void measure_spin_symmetry(const Estimator* e, const Delayed* rho, vec sign) noexcept nogil:
    """A field singles out the z axis, but the sum over fields does not. So a product of two spin operators has the
    same mean along z and x. By Wick's theorem, with m = rho_up - rho_down, the difference is m_ij m_kk - m_ik m_kj.
    """
    cdef vec total
    cdef stride first, second, i, j
    cdef int t, k
    for t in range(e.triples):
        total = splat(0.0)
        for k in range(e.N):
            first, second = e.place[k] + e.triple[3 * t], e.place[k] + e.triple[3 * t + 1]
            i, j = e.source[first], e.source[second]
            total += e.image_sign[first] * e.image_sign[second] * (
                magnetic(rho, i, j) * magnetic(rho, k, k) - magnetic(rho, i, k) * magnetic(rho, k, j))
        e.minors[e.triple[3 * t + 2]] += e.strength[t] * sign * total
