# The flips of one slice. Several are applied at once; until then each spin's density matrix is
#
#     rho = stored - sum over the pending flips k of w_k (row sites[k] of stored).
#
# In this form a flip needs only columns, and no row, whose entries would lie far apart.

# A flip is accepted with min(1, r) / (1 + LAZINESS min(r, 1 / r)). At 0, which is Metropolis's rule, a weakly coupled
# field would only change its overall sign from sweep to sweep.
cdef double LAZINESS = 0.1

cdef struct Flips:
    int N, accepted
    double cosh, sinh       # of the coupling
    double sign             # of the field's weight
    Columns rho[2]          # as stored
    Columns pending[2]      # the w_k
    int sites[MOST_PENDING]
    double* thresholds      # (N) a flip is accepted if |r| exceeds this
    double* unit            # points at a 1, with the length of a column of zeros on either side
    double* spins           # (N) the slice of the field
    double* moments         # (N) the field's sum over the slices


cdef void draw_thresholds(const Flips* f, streams* random) noexcept nogil:
    cdef streams generator = random[0]
    cdef double* thresholds = f.thresholds
    cdef vec chance
    cdef int i, N = f.N
    for i in range(N):
        thresholds[i] = lane(uniform(&generator), 0)
    random[0] = generator
    for i in range(f.rho[0].vectors):
        chance = (<vec*> thresholds)[i]
        (<vec*> thresholds)[i] = chance / if_less(chance, splat(1 / (1 + LAZINESS)), 1.0 - LAZINESS * chance,
                                                  (1.0 - chance) * (1 / LAZINESS))


cdef inline void postpone(const Flips* f, int spin, int site, int count, double step) noexcept nogil:
    """Add step u v^T to rho, where `count` flips are pending already."""
    cdef Columns rho = f.rho[spin], pending = f.pending[spin]
    cdef const vec* unit = <const vec*> (f.unit - site)
    cdef vec in_column[MOST_PENDING]
    cdef vec in_row[MOST_PENDING]
    cdef vec w[MOST_PENDING]
    cdef vec new
    cdef int i, k
    for k in range(count):
        in_column[k] = splat(entry(rho, f.sites[k], site)[0])
        in_row[k] = splat(entry(pending, site, k)[0])
    for i in range(rho.vectors):
        new = column(rho, site)[i] - unit[i]
        for k in range(count):
            w[k] = column(pending, k)[i]
            new -= in_column[k] * w[k]
        new *= step
        for k in range(count):
            column(pending, k)[i] = w[k] - in_row[k] * new
        column(pending, count)[i] = new


cdef inline int flip_next_sized(Flips* f, int first, int count) noexcept nogil:
    cdef double growth[2]  # V' / V - 1, which is exp(-+2 coupling s) - 1
    cdef double ratios[2]
    cdef double diagonal, ratio, s
    cdef int site, spin, k
    for site in range(first, f.N):
        s = f.spins[site]
        for spin in range(2):
            diagonal = entry(f.rho[spin], site, site)[0]
            for k in range(count):
                diagonal -= entry(f.pending[spin], site, k)[0] * entry(f.rho[spin], f.sites[k], site)[0]
            growth[spin] = 2 * f.sinh * (f.sinh - (1 - 2 * spin) * f.cosh * s)
            ratios[spin] = 1.0 + growth[spin] * diagonal
        ratio = ratios[0] * ratios[1]
        if fabs(ratio) > f.thresholds[site]:
            for spin in range(2):
                postpone(f, spin, site, count, growth[spin] / ratios[spin])
            f.sites[count] = site
            f.spins[site] = -s
            f.moments[site] -= 2 * s
            f.sign *= copysign(1.0, ratio)
            return site
    return f.N


cdef inline int flip_next(Flips* f, int first, int count) noexcept nogil:
    """Propose flips from the `first` site on, and return the site of the first that is accepted, or else N."""
    # A count that the compiler knows keeps the factors in registers.
    if count == 0:
        return flip_next_sized(f, first, 0)
    if count == 1:
        return flip_next_sized(f, first, 1)
    if count == 2:
        return flip_next_sized(f, first, 2)
    if count == 3:
        return flip_next_sized(f, first, 3)
    if count == 4:
        return flip_next_sized(f, first, 4)
    if count == 5:
        return flip_next_sized(f, first, 5)
    if count == 6:
        return flip_next_sized(f, first, 6)
    return flip_next_sized(f, first, 7)


cdef inline void apply_pending(Flips* f, int count) noexcept nogil:
    cdef int spin
    for spin in range(2):
        subtract_combinations(&f.rho[spin], f.N, &f.pending[spin], count, &f.rho[spin], f.sites)
    f.accepted += count


cdef void sweep_slice(Flips* f, double* spins, streams* random) noexcept nogil:
    cdef int site = -1, count = 0
    f.spins = spins
    draw_thresholds(f, random)
    while True:
        site = flip_next(f, site + 1, count)
        if site == f.N:
            break
        count += 1
        if count == MOST_PENDING:
            apply_pending(f, count)
            count = 0
    apply_pending(f, count)
