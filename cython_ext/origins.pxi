# The linear kernel's measurement of g(tau) from all L time origins.
#
# Column m of the M-level G obeys x_l+1 = B_l x_l and x_L = -x_0, and jumps by r_m at l = m. Carried to the end of its
# segment, that jump is a source rho_m in the segment's relation. With Pi_l the product of the slices from the start of
# l's segment up to l, the probe lambda_l = Pi_l^T l_l and sigma_m = Pi_m^-1 r_m, an l in segment a and an m in b have
#
#     g(l, m) = lambda_l . X_ab rho_m + [a = b and l >= m] lambda_l . sigma_m,
#
# where X_ab is what arrives at the start of a from unit sources in b. So only the S^2 matrices X need a stable
# solution, and the rest is products in registers. The cost is O(L^2 M + L S M^2 + S^2 M^3).
#
# Two shortcuts would each lose as many digits again as a segment does: taking rho_m as -P_b sigma_m, and solving for
# unit sources in the relation as it is built, whose rows are nearly parallel. So its rows are made orthonormal first.

cdef enum:
    # The blocks of M columns in `factors`. The first three are the unknowns of `stack`, and the others right-hand
    # sides: what earlier segments carry in, and the segment's own sources.
    OWN, START, END, CARRIED, SOURCE, BLOCKS


cdef inline vec dot_product(const vec* a, const vec* b, int even_length) noexcept nogil:
    cdef vec even = splat(0.0), odd = splat(0.0)
    cdef int i
    for i in range(0, even_length, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd


cdef inline void trace_sized(Chains* c, int spin, int k, const vec* mixing, int M) noexcept nogil:
    cdef vec forward[MAX_POLES * MAX_POLES]
    cdef vec inverse[MAX_POLES * MAX_POLES]
    cdef vec onward[MAX_POLES * MAX_POLES]
    cdef int first = c.start[k], length = c.start[k + 1] - first, padded = c.padded, i, j
    cdef vec* sources = c.sources + k * M * padded
    cdef double cosh1 = c.cosh - 1, sinh = c.sinh * (1 - 2 * spin)
    cdef vec field
    set_identity(forward, M, M)
    set_identity(inverse, M, M)
    for j in range(length):
        field = sinh * c.s[first + j]
        cross(forward, cosh1 + field, c.right + j * M, c.left + j * M, c.probes + (first + j) * M, 1, M)
        cross(inverse, cosh1 - field, c.left + j * M, c.right + j * M, c.rewound + j, padded, M)
    # The rows of the product from m to the end of the segment, mixed as those of its relation are.
    for i in range(M * M):
        onward[i] = mixing[i]
    for j in range(length - 1, -1, -1):
        field = sinh * c.s[first + j]
        cross(onward, cosh1 + field, c.left + j * M, c.right + j * M, sources + j, padded, M)
        for i in range(M):
            sources[i * padded + j] *= c.cosh + field


cdef void trace_segment(Chains* c, int spin, int k, const vec* mixing) noexcept nogil:
    """Find lambda, sigma and rho in segment k. The padding of the sources stays zero."""
    if c.M == 4:
        trace_sized(c, spin, k, mixing, 4)
    elif c.M == 5:
        trace_sized(c, spin, k, mixing, 5)
    elif c.M == 6:
        trace_sized(c, spin, k, mixing, 6)
    elif c.M == 7:
        trace_sized(c, spin, k, mixing, 7)
    else:
        trace_sized(c, spin, k, mixing, c.M)


cdef void orthonormalise(const Chains* c, int spin, int k, vec* relation, vec* mixing) noexcept nogil:
    """Write segment k's relation with orthonormal rows. `mixing` takes a jump at its end to a source in those rows."""
    cdef int M = c.M, width = 2 * M, i, j, other
    cdef const vec* built = c.segment + (spin * c.S + k) * M * width
    cdef vec* row
    cdef vec overlap
    memcpy(relation, built, M * width * sizeof(vec))
    fill(mixing, M * M, 0.0)
    for i in range(M):
        row = relation + i * width
        mixing[i * M + i] = splat(-c.shrink[width * k + i])
        for other in range(i):
            overlap = dot_product(row, relation + other * width, width)
            for j in range(width):
                row[j] -= overlap * relation[other * width + j]
            for j in range(other + 1):
                mixing[i * M + j] -= overlap * mixing[other * M + j]
        overlap = splat(1.0) / vsqrt(dot_product(row, row, width))
        for j in range(width):
            row[j] *= overlap
        for j in range(i + 1):
            mixing[i * M + j] *= overlap


cdef inline vec* factor(const Chains* c, int k, int half, int block) noexcept nogil:
    return c.factors + ((2 * k + half) * BLOCKS * c.M + block) * c.M


cdef void factorise(Chains* c, int k, const vec* relation) noexcept nogil:
    """Eliminate the start of segment k from the relations P_k x_k - Q_k x_k+1 = [b = k], with x_S = -x_0.

    The blocks in its upper and its lower half then give

        x_k = CARRIED f_k-1 + SOURCE [b = k] + START x_0 + END x_k+1,        f_k = CARRIED f_k-1 + SOURCE [b = k].
    """
    cdef int M = c.M, row = BLOCKS * M, i, j
    cdef vec volume = splat(1.0)
    cdef vec* upper = factor(c, k, 0, OWN)
    cdef vec* lower = factor(c, k, 1, OWN)
    set_identity(lower + SOURCE * M, row, M)
    if k == 0:
        for i in range(M):
            memcpy(lower + i * row + START * M, relation + i * 2 * M, 2 * M * sizeof(vec))
        return
    stack(factor(c, k - 1, 1, START), row, relation, upper, row, M)
    set_identity(upper + CARRIED * M, row, M)
    for i in range(M):
        fill(upper + i * row + SOURCE * M, M, 0.0)
        fill(lower + i * row + CARRIED * M, M, 0.0)
    eliminate(upper, 2 * M, row, M, &volume)
    back_substitute(upper, row, upper + START * M, row, row - M, M)
    for i in range(M):
        for j in range(M):
            upper[i * row + START * M + j] = -upper[i * row + START * M + j]
            if k == c.S - 1:
                upper[i * row + END * M + j] = -upper[i * row + END * M + j]


cdef void close_ring(Chains* c) noexcept nogil:
    """Fill the upper half of segment 0, so that x_0 = CARRIED f_S-1."""
    cdef vec closing[2 * MAX_POLES * MAX_POLES]
    cdef int M = c.M, row = BLOCKS * M, i, j
    cdef vec volume = splat(1.0)
    cdef const vec* last = factor(c, c.S - 1, 1, OWN)
    for i in range(M):
        for j in range(M):
            closing[i * 2 * M + j] = last[i * row + START * M + j] + last[i * row + END * M + j]
    set_identity(closing + M, 2 * M, M)
    eliminate(closing, M, 2 * M, M, &volume)
    back_substitute(closing, 2 * M, closing + M, 2 * M, M, M)
    for i in range(M):
        memcpy(factor(c, 0, 0, CARRIED) + i * row, closing + i * 2 * M + M, M * sizeof(vec))


cdef inline void add_block(const Chains* c, vec* out, vec* block, vec* x, int columns) noexcept nogil:
    """out += block x, for a block of `factors` and two matrices of `boundary`."""
    add_product(out, SOURCES * c.M, strided(block, BLOCKS * c.M, 1), x, SOURCES * c.M, c.M, columns, c.M)


cdef void solve_boundaries(Chains* c, int first, int count) noexcept nogil:
    """Put X_ab into `boundary`, for all a, and side by side for `count` segments b from `first`."""
    cdef int M = c.M, S = c.S, row = SOURCES * M, size = M * row, columns = count * M, i, k
    cdef vec* x = c.boundary
    cdef vec* carried = x + S * size
    cdef vec* onward = carried + size
    fill(x, (S + 1) * size, 0.0)
    for k in range(first, S):
        fill(onward, size, 0.0)
        if k > first:
            add_block(c, x + k * size, factor(c, k, 0, CARRIED), carried, columns)
            add_block(c, onward, factor(c, k, 1, CARRIED), carried, columns)
        if k < first + count:
            for i in range(M):
                memcpy(onward + i * row + (k - first) * M, factor(c, k, 1, SOURCE) + i * BLOCKS * M, M * sizeof(vec))
                if k > 0:
                    memcpy(x + k * size + i * row + (k - first) * M, factor(c, k, 0, SOURCE) + i * BLOCKS * M,
                           M * sizeof(vec))
        carried, onward = onward, carried
    add_block(c, x, factor(c, 0, 0, CARRIED), carried, columns)
    for k in range(S - 1, 0, -1):
        add_block(c, x + k * size, factor(c, k, 0, START), x, columns)
        add_block(c, x + k * size, factor(c, k, 0, END), x + (k + 1) % S * size, columns)


cdef inline void correlate_tile(vec* by_lag, const vec* probes, int rows, const vec* waves, int row, int columns,
                                int M) noexcept nogil:
    cdef vec sums[TILE_ROWS][TILE_COLUMNS]
    cdef vec left[TILE_ROWS]
    cdef vec right, total
    cdef int i, j, k
    for i in range(rows):
        for j in range(columns):
            sums[i][j] = splat(0.0)
    for k in range(M):
        for i in range(rows):
            left[i] = in_register(probes[i * M + k])
        for j in range(columns):
            right = in_register(waves[j])
            for i in range(rows):
                sums[i][j] += left[i] * right
        waves += row
    for k in range(1 - rows, columns):
        total = by_lag[k]
        for i in range(rows):
            if 0 <= i + k < columns:
                total += sums[i][i + k]
        by_lag[k] = total


cdef inline void correlate_strip(vec* by_lag, const vec* probes, int rows, const vec* waves, int row, int columns,
                                 int M) noexcept nogil:
    cdef int j
    for j from 0 <= j < columns by TILE_COLUMNS:
        correlate_tile(by_lag + j, probes, rows, waves + j, row, TILE_COLUMNS, M)


cdef void correlate(vec* by_lag, const vec* probes, int rows, const vec* waves, int row, int columns,
                    int M) noexcept nogil:
    """by_lag[m - l] += probes[l] . waves[:, m]. The waves must be zero from `columns` to the end of its tile."""
    cdef int l, whole = rows - rows % TILE_ROWS
    for l from 0 <= l < whole by TILE_ROWS:
        correlate_strip(by_lag - l, probes + l * M, TILE_ROWS, waves, row, columns, M)
    if rows - whole == 2:
        correlate_strip(by_lag - whole, probes + whole * M, 2, waves, row, columns, M)
    elif rows - whole == 1:
        correlate_strip(by_lag - whole, probes + whole * M, 1, waves, row, columns, M)


cdef void add_direct_part(const Chains* c, int k, vec* by_lag) noexcept nogil:
    """by_lag[m - l] += lambda_l . sigma_m, for l >= m in segment k."""
    cdef int M = c.M, length = c.start[k + 1] - c.start[k], padded = c.padded, top, rows, tiled, l, m
    cdef const vec* probes = c.probes + c.start[k] * M
    for top from 0 <= top < length by TILE_ROWS:
        rows, tiled = min(<int> TILE_ROWS, length - top), top + 1 - (top + 1) % TILE_COLUMNS
        correlate(by_lag - top, probes + top * M, rows, c.rewound, padded, tiled, M)
        for l in range(top, top + rows):
            for m in range(tiled, l + 1):
                correlate_tile(by_lag + m - l, probes + l * M, 1, c.rewound + m, padded, 1, M)


cdef void add_arrivals(Chains* c, int a, int first, int count, vec* by_lag, vec* diagonal) noexcept nogil:
    """by_lag[m - l] += lambda_l . X_ab rho_m, for l in segment a and m in `count` segments from `first`."""
    cdef int M = c.M, padded = c.padded, row = SOURCES * padded, origin = c.start[first], b, l
    cdef int width = c.start[first + count] - origin
    cdef vec* x = c.boundary + a * SOURCES * M * M
    for l in range(M):
        fill(c.waves + l * row, count * padded, 0.0)
    for b in range(first, first + count):
        add_product(c.waves + c.start[b] - origin, row, strided(x + (b - first) * M, SOURCES * M, 1),
                    c.sources + b * M * padded, padded, M, padded, M)
    correlate(by_lag + origin - c.start[a], c.probes + c.start[a] * M, c.start[a + 1] - c.start[a], c.waves, row,
              width, M)
    if first <= a < first + count:
        for l in range(c.start[a], c.start[a + 1]):
            diagonal[l] = splat(1.0)  # the direct part, which is l . r
            correlate_tile(diagonal + l, c.probes + l * M, 1, c.waves + l - origin, row, 1, M)


cdef void measure_green(Chains* c) noexcept nogil:
    """Add g(l, m), averaged over spins and origins m, and keep its diagonal."""
    cdef vec relation[2 * MAX_POLES * MAX_POLES]
    cdef vec mixing[MAX_POLES * MAX_POLES]
    cdef int L = c.L, first, count, spin, k, l
    cdef vec* by_lag = c.work + L  # the sum of g(l, m) at index m - l
    fill(c.work, 2 * L + TILE_COLUMNS, 0.0)
    for spin in range(2):
        for k in range(c.S):
            orthonormalise(c, spin, k, relation, mixing)
            factorise(c, k, relation)
            trace_segment(c, spin, k, mixing)
            add_direct_part(c, k, by_lag)
        close_ring(c)
        for first from 0 <= first < c.S by SOURCES:
            count = min(<int> SOURCES, c.S - first)
            solve_boundaries(c, first, count)
            for k in range(c.S):
                add_arrivals(c, k, first, count, by_lag, c.diagonal + spin * L)
    c.total[0] += by_lag[0] * (0.5 / L)
    for l in range(1, L):
        c.total[l] += (by_lag[-l] - by_lag[L - l]) * (0.5 / L)
