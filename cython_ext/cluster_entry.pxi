# The entry of the determinant QMC kernel: it lays out the memory, and takes the chains in turn.

cdef enum:
    LINE = 8  # doubles in a line of the cache

# The places that Python needs, within a part of the sums.
QUANTITY_PLACES = {"sign": SIGN, "double_occupancy": PAIRS, "on_site": FIRST_DISPLACEMENT}
COUNTER_PLACES = {
    "flips": ACCEPTED,
    "global_moves": GLOBAL_ACCEPTED,
    "drift": DRIFT,
    "polarisation": POLARISATION,
    "midway_pairs": MIDWAY_PAIRS,
}


def layout(tables):
    """Return the slice of a chain's sums that each part of the Estimator takes. Checkpoints hold them in this order."""
    quantities = FIRST_DISPLACEMENT + tables.displacements
    widths = {
        "recycled": quantities,
        "plain": quantities,
        "with_number": quantities,
        "flows": quantities,
        "balances": BALANCES,
        "minors": tables.kinds_of_minor,
        "counters": COUNTERS,
        "correlation": tables.size ** 2,
    }
    slices, start = {}, 0
    for name, width in widths.items():
        slices[name] = slice(start, start + width)
        start += width
    return slices


cdef class Arena:
    """Hands out aligned arrays of zeros, and keeps them alive."""
    cdef list buffers

    def __cinit__(self):
        self.buffers = []

    cdef void* take(self, stride size) except NULL:
        self.buffers.append(np.zeros(size // sizeof(double) + 1 + LINE))
        return aligned(self.buffers[len(self.buffers) - 1])

    cdef vec* vectors(self, stride count) except NULL:
        return <vec*> self.take(count * sizeof(vec))

    cdef double* doubles(self, stride count) except NULL:
        return <double*> self.take(count * sizeof(double))

    cdef int* integers(self, stride count) except NULL:
        return <int*> self.take(count * sizeof(int))

    cdef Columns matrix(self, stride rows, stride columns) except *:
        """A step of an odd number of lines lets a row fall into all sets of the cache."""
        cdef stride step = ((rows + LINE - 1) // LINE | 1) * LINE
        return Columns(self.doubles(step * columns), step, rows // LANES)


cdef Kinetic kinetic(vec* table, vec* work, tables) except *:
    cdef int size = tables.size
    return Kinetic(size, tables.is_separable, table, table + 2 * size * size, work)


cdef lay_out_algebra(Algebra* m, Arena arena, tables, stride length):
    cdef int i, N = tables.size ** 2
    cdef vec* steps = arena.vectors(4 * 4 * N)
    cdef vec* work = arena.vectors(2 * length)
    m.N = N
    m.forward, m.backward = kinetic(steps, work, tables), kinetic(steps + 4 * N, work, tables)
    m.half_forward, m.half_backward = kinetic(steps + 8 * N, work, tables), kinetic(steps + 12 * N, work, tables)
    m.system, m.later = arena.matrix(2 * length, length), arena.matrix(2 * length, length)
    m.fresh = arena.matrix(length, length)
    m.ones, m.places, m.in_order = arena.doubles(N), arena.integers(N), arena.integers(N)
    for i in range(N):
        m.ones[i], m.in_order[i] = 1.0, i


cdef lay_out_flips(Flips* f, Arena arena, int N, stride length, double coupling):
    cdef int spin
    f.N, f.cosh, f.sinh = N, cosh(coupling), cosh(coupling) * tanh(coupling)
    for spin in range(2):
        f.rho[spin], f.pending[spin] = arena.matrix(length, length), arena.matrix(length, MOST_PENDING)
    f.thresholds, f.moments = arena.doubles(length), arena.doubles(N)
    f.unit = arena.doubles(2 * length) + length
    f.unit[0] = 1.0


cdef stride lay_out_estimator(Estimator* e, Arena arena, tables, const Flips* f) except -1:
    """Return the number of sums."""
    cdef const int[:, ::1] partner = tables.partner, triple = tables.triple
    cdef const int[::1] neighbour = tables.neighbour
    cdef const double[::1] strength = tables.strength
    cdef stride i
    e.size, e.N, e.displacements, e.noted = tables.size, f.N, tables.displacements, 0
    e.cosh, e.sinh = f.cosh, f.sinh
    e.links, e.partner = len(partner), &partner[0, 0]
    e.neighbours, e.neighbour = len(neighbour), &neighbour[0]
    e.triples, e.triple, e.strength = len(strength), &triple[0, 0], &strength[0]
    e.link_entry = arena.integers(e.links * e.N)
    for i in range(e.links * e.N):
        e.link_entry[i] = entry(f.rho[0], i % e.N, e.partner[i]) - f.rho[0].at
    e.near, e.field, e.weight = arena.vectors(2 * e.links * e.N), arena.vectors(2 * e.N), arena.vectors(2)
    parts = layout(tables)
    cdef stride width = max([part.stop for part in parts.values()])
    e.sums = arena.vectors(width)
    e.recycled = e.sums + <stride> parts["recycled"].start
    e.plain = e.sums + <stride> parts["plain"].start
    e.with_number = e.sums + <stride> parts["with_number"].start
    e.flows = e.sums + <stride> parts["flows"].start
    e.balances = e.sums + <stride> parts["balances"].start
    e.minors = e.sums + <stride> parts["minors"].start
    e.counters = e.sums + <stride> parts["counters"].start
    e.correlation = e.sums + <stride> parts["correlation"].start
    return width


cdef lay_out_walk(Walk* w, Arena arena):
    cdef int slot
    w.cuts, w.lines = arena.integers(w.segments + 1), arena.vectors(2 * w.L)
    w.s, w.potentials = arena.doubles(w.L * w.length), arena.doubles(w.L * w.length)
    w.quotients = <Quotient*> arena.take(2 * w.segments * sizeof(Quotient))
    for slot in range(2 * w.segments):
        w.quotients[slot].columns = arena.matrix(2 * w.length, w.length)


cdef void load_chain(Walk* w, const int8_t* field, const uint64_t* random) noexcept nogil:
    cdef uint64_t words[4 * LANES]
    cdef int i, l
    for i in range(4 * LANES):
        words[i] = random[i % 4]
    load_streams(w.random, words)
    for l in range(w.L):
        for i in range(w.N):
            w.s[l * w.length + i] = field[l * w.N + i]


cdef void store_chain(const Walk* w, int8_t* field, uint64_t* random) noexcept nogil:
    cdef uint64_t words[4 * LANES]
    cdef int i, l
    store_streams(w.random, words)
    for i in range(4):
        random[i] = words[i]
    for l in range(w.L):
        for i in range(w.N):
            field[l * w.N + i] = <int8_t> w.s[l * w.length + i]


def sample(int8_t[:, ::1] fields, uint64_t[:, ::1] random, double[:, ::1] sums, tables, double coupling, double level,
           double electrons, int segments, int measuring_period, int blocks, int sweeps, int global_moves,
           bint measure):
    """Run `blocks` blocks of `sweeps` sweeps and `global_moves` moves on each chain. Return the largest drift.

    `level` is dtau (mu - U / 2). `tables` are those of hallmpi/cluster/kernel_tables.py.
    Chain c takes row c of each, counted cyclically.
    """
    cdef Arena arena = Arena()
    cdef Walk w
    cdef streams generator
    cdef const double[:, ::1] steps = tables.steps, link_sign = tables.link_sign, twist = tables.twist
    cdef stride chains = fields.shape[0], spins = fields.shape[1], chain, row, k, width
    cdef double drift = 0.0
    cdef int block

    w.N = tables.size ** 2
    w.L, w.length = spins // w.N, (w.N + LANES - 1) // LANES * LANES
    w.segments, w.measuring_period = segments, measuring_period
    w.coupling, w.fugacity, w.electrons, w.random = coupling, exp(level), electrons, &generator
    lay_out_algebra(&w.algebra, arena, tables, w.length)
    lay_out_flips(&w.flips, arena, w.N, w.length, coupling)
    width = lay_out_estimator(&w.estimator, arena, tables, &w.flips)
    w.estimator.per_slice, w.estimator.per_polarisation = 1.0 / w.L, 1 / max(tanh(coupling), 1e-8)
    if (not 2 <= tables.size <= LARGEST_SIZE or spins != w.N * w.L or not 0 < segments <= w.L
            or w.L < 2 or measuring_period < 1
            or random.shape[0] != chains or random.shape[1] != 4 or sums.shape[0] != chains or sums.shape[1] != width):
        raise ValueError("the fields, streams and sums of the chains do not match the cluster")
    lay_out_walk(&w, arena)

    with nogil:
        for chain in range(chains):
            row = chain % steps.shape[0]
            for k in range(steps.shape[1]):
                w.algebra.forward.axes[k] = splat(steps[row, k])
            w.estimator.link_sign, w.estimator.twist = &link_sign[row, 0], &twist[row, 0]
            load_chain(&w, &fields[chain, 0], &random[chain, 0])
            for block in range(blocks):
                drift = max(drift, run_block(&w, sweeps, global_moves, measure))
                for k in range(width):
                    sums[chain, k] += sum_of_lanes(w.estimator.sums[k])
                    w.estimator.sums[k] = splat(0.0)
            store_chain(&w, &fields[chain, 0], &random[chain, 0])
    return drift
