# The linear kernel's measurement of g(tau) from all L time origins, in O(L^2 M + L S M^2).

cdef void solve_boundaries(Chains* c, int spin, int first, int count) noexcept nogil:
    """Find column m of the M-level G at every segment boundary, for `count` origins m from `first`.

    The column obeys x_l+1 = B_l x_l and x_L = -x_0, and jumps by u at l = m.
    """
    cdef int M = c.M, W = 3 * M + count, S = c.S, i, j, k, l, m
    cdef double sinh = c.sinh * (1 - 2 * spin), sign
    cdef vec volume = splat(1.0), gamma, known, later
    cdef const vec* segment = c.segment + spin * S * 2 * M * M
    cdef vec* a
    cdef vec* previous = c.factors
    cdef vec* x
    cdef vec* after
    for k in range(S):
        a = c.factors + k * 2 * M * W
        # The jump of each origin inside this segment, carried to the segment's end.
        for m in range(count * M):
            c.waves[m] = splat(0.0)
        for l in range(max(first, c.start[k]), c.start[k + 1] if c.start[k] < first + count else 0):
            j = (l - c.start[k]) * M
            if l < first + count:
                for i in range(M):
                    c.waves[(l - first) * M + i] = splat(c.right[j + i])
            gamma = (c.cosh - 1) + sinh * c.s[l]
            m = max(c.start[k] - first, 0)
            cross_slice(c, l - c.start[k], gamma, c.waves + m * M, min(l + 1 - first, count) - m, NULL)
        for i in range(M):
            for m in range(count):
                a[(M + i) * W + 3 * M + m] = -c.shrink[2 * M * k + i] * c.waves[m * M + i]
        if k == 0:
            for i in range(M):
                memcpy(a + (M + i) * W + M, segment + i * 2 * M, 2 * M * sizeof(vec))
        else:
            stack(previous + M * W + M, W, segment + k * 2 * M * M, a, W, M)
            for i in range(M):
                memcpy(a + i * W + 3 * M, previous + (M + i) * W + 3 * M, count * sizeof(vec))
            eliminate(a, 2 * M, W, M, &volume)
        previous = a
    a = previous + M * W
    for i in range(M):
        for j in range(M):
            a[i * W + j] = a[i * W + M + j] + a[i * W + 2 * M + j]
    eliminate(a, M, W, M, &volume)
    back_substitute(a, W, a + 3 * M, W, count, M)
    for i in range(M):
        memcpy(c.boundary + i * ORIGINS, a + i * W + 3 * M, count * sizeof(vec))
    for k in range(S - 1, 0, -1):
        a = c.factors + k * 2 * M * W
        x = c.boundary + k * M * ORIGINS
        after = c.boundary + (k + 1) % S * M * ORIGINS
        sign = -1.0 if k + 1 == S else 1.0
        for i in range(M):
            for m in range(count):
                known = a[i * W + 3 * M + m]
                later = splat(0.0)
                for j in range(M):
                    known -= a[i * W + M + j] * c.boundary[j * ORIGINS + m]
                    later += a[i * W + 2 * M + j] * after[j * ORIGINS + m]
                x[i * ORIGINS + m] = known + sign * later
        back_substitute(a, W, x, ORIGINS, count, M)


cdef void measure_green(Chains* c) noexcept nogil:
    """Add g(l, m), averaged over spins and origins m, and keep its diagonal."""
    cdef int L = c.L, M = c.M, first, count, spin, i, j, k, l, m
    cdef vec* by_lag = c.work  # (2L) sum of g(l, m) at index L + m - l
    cdef vec* waves = c.waves
    cdef vec gamma, amplitude
    for l in range(2 * L):
        by_lag[l] = splat(0.0)
    for spin in range(2):
        first = 0
        while first < L:
            count = min(<int> ORIGINS, L - first)
            solve_boundaries(c, spin, first, count)
            for k in range(c.S):
                for m in range(count):
                    for i in range(M):
                        waves[m * M + i] = c.boundary[(k * M + i) * ORIGINS + m]
                for l in range(c.start[k], c.start[k + 1]):
                    j = (l - c.start[k]) * M
                    if first <= l < first + count:
                        amplitude = splat(0.0)
                        for i in range(M):
                            waves[(l - first) * M + i] += c.right[j + i]
                            amplitude += c.left[j + i] * waves[(l - first) * M + i]
                        c.diagonal[spin * L + l] = amplitude
                    gamma = (c.cosh - 1) + c.sinh * (1 - 2 * spin) * c.s[l]
                    cross_slice(c, l - c.start[k], gamma, waves, count, by_lag + L + first - l)
            first += count
    c.total[0] += by_lag[L] * (0.5 / L)
    for l in range(1, L):
        c.total[l] += (by_lag[L - l] - by_lag[2 * L - l]) * (0.5 / L)
