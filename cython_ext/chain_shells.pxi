# One step of the iterative diagonalisation, and the operators that go on to the next.

cdef enum:
    PARTS = 4       # of a sector's basis: what the new site holds, as in hallmpi/impurity/nrg/spin.py
    DIRECTIONS = 2  # in which a creation creator changes the spin: up, and down
    NONE = -1


@cython.final
cdef class Multiplets:
    """Sector i has `electrons[i]`, twice the spin `spins[i]`, and `counts[i]` rising levels in `energies`."""

    cdef readonly const int[::1] electrons, spins, counts
    cdef readonly double[::1] energies
    cdef int[::1] starts
    cdef int[:, ::1] index  # of the sector with so many electrons and such a spin
    cdef readonly int sectors, largest

    def __init__(self, const int[::1] electrons, const int[::1] spins, const int[::1] counts, double[::1] energies):
        cdef int i, most_electrons = 0, highest_spin = 0
        self.electrons, self.spins, self.counts, self.energies = electrons, spins, counts, energies
        self.sectors, self.starts = len(counts), np.zeros(len(counts) + 1, np.intc)
        for i in range(self.sectors):
            self.starts[i + 1] = self.starts[i] + counts[i]
            self.largest = max(self.largest, counts[i])
            most_electrons, highest_spin = max(most_electrons, electrons[i]), max(highest_spin, spins[i])
        self.index = np.full((most_electrons + 1, highest_spin + 1), NONE, np.intc)
        for i in range(self.sectors):
            if counts[i]:
                self.index[electrons[i], spins[i]] = i

    cdef inline int find(self, int electrons, int spin) noexcept nogil:
        if 0 <= electrons < self.index.shape[0] and 0 <= spin < self.index.shape[1]:
            return self.index[electrons, spin]
        return NONE

    cdef inline int with_one_more(self, int sector, int direction) noexcept nogil:
        return self.find(self.electrons[sector] + 1, self.spins[sector] + 1 - 2 * direction)

    cdef inline double* levels(self, int sector) noexcept nogil:
        return &self.energies[self.starts[sector]]

    cdef Blocks zero_operator(self):
        """Block DIRECTIONS * before + direction holds the reduced elements <after||O||before> of a creation operator."""
        cdef int[::1] rows = np.zeros(DIRECTIONS * self.sectors, np.intc), columns = rows.copy()
        cdef int i, after
        for i in range(DIRECTIONS * self.sectors):
            after = self.with_one_more(i // DIRECTIONS, i % DIRECTIONS)
            if after != NONE:
                rows[i], columns[i] = self.counts[after], self.counts[i // DIRECTIONS]
        return Blocks(rows, columns)

    cdef inline Matrix elements(self, Blocks creator, int after, int before) noexcept nogil:
        return creator.block(DIRECTIONS * before + <int> (self.spins[after] < self.spins[before]))

    def operator_with(self, const double[::1] elements):
        """Return the creation operator with these elements, block after block."""
        cdef Blocks creator = self.zero_operator()
        creator.entries[: len(elements)] = elements
        return creator


@cython.final
cdef class Shell:
    """The chain up to one site. Of `all` its multiplets, the lowest are `kept` for the next shell."""

    cdef readonly Multiplets previous, all, kept
    cdef readonly Blocks vectors  # a row for each multiplet
    cdef readonly double ground   # the lowest energy, above that of the shell before
    cdef int[:, ::1] old          # (sectors, PARTS) the sector of the previous shell that each part comes from
    cdef int[:, ::1] edges        # (sectors, PARTS + 1) of the parts in the basis
    cdef const int[::1] site_electrons
    cdef const double[:, :, ::1] hopping_factor
    cdef const double[:, :, :, ::1] new_factor, old_factor

    def __init__(self, Multiplets previous, Blocks link, double energy, double hopping, factors):
        """Add a site, which hops to the operator `link`, and diagonalise. The energies count from the lowest."""
        self.previous, self.site_electrons = previous, factors.site_electrons
        self.hopping_factor, self.new_factor, self.old_factor = factors.hopping, factors.new, factors.old
        self.find_sectors(factors.spin_gains)
        self.vectors = Blocks(self.all.counts, self.all.counts)
        cdef Workspace work = Workspace(self.all.largest, 2)
        cdef int sector
        for sector in range(self.all.sectors):
            self.set_hamiltonian(sector, link, energy, hopping)
            work.diagonalise(self.vectors.block(sector), self.all.levels(sector))
        energies = np.asarray(self.all.energies)
        self.ground = energies.min()
        energies -= self.ground

    cdef void find_sectors(self, const int[::1] spin_gains):
        cdef Multiplets previous = self.previous
        cdef int most = PARTS * previous.sectors, found = 0, total = 0, electrons, spin, part, old
        cdef int[:, ::1] sectors = np.empty((3, most), np.intc)
        self.old, self.edges = np.empty((most + 1, PARTS), np.intc), np.zeros((most + 1, PARTS + 1), np.intc)
        for electrons in range(previous.index.shape[0] + 2):
            for spin in range(previous.index.shape[1] + 1):
                for part in range(PARTS):
                    old = previous.find(electrons - self.site_electrons[part], spin - spin_gains[part])
                    self.old[found, part] = old
                    self.edges[found, part + 1] = self.edges[found, part] + (0 if old == NONE else previous.counts[old])
                if self.edges[found, PARTS]:
                    sectors[0, found], sectors[1, found], sectors[2, found] = electrons, spin, self.edges[found, PARTS]
                    total += self.edges[found, PARTS]
                    found += 1
        self.all = Multiplets(sectors[0, :found], sectors[1, :found], sectors[2, :found], np.empty(total))

    cdef inline Matrix part_of(self, Matrix vectors, int sector, int part) noexcept nogil:
        return columns_of(vectors, self.edges[sector, part], self.edges[sector, part + 1])

    cdef void set_hamiltonian(self, int sector, Blocks link, double energy, double hopping) noexcept nogil:
        """Fill the upper triangle."""
        cdef Matrix h = self.vectors.block(sector), elements
        cdef int part, fuller, i, j, old, drained, first
        cdef double factor
        for part in range(PARTS):
            old, first = self.old[sector, part], self.edges[sector, part]
            for i in range(self.edges[sector, part + 1] - first):
                row_of(h, first + i)[first + i] = self.previous.levels(old)[i] + self.site_electrons[part] * energy
            for fuller in range(PARTS):
                drained, factor = self.old[sector, fuller], self.hopping_factor[self.all.spins[sector], part, fuller]
                if old == NONE or drained == NONE or not factor:
                    continue
                elements = self.previous.elements(link, old, drained)
                for i in range(elements.rows):
                    for j in range(elements.columns):
                        row_of(h, first + i)[self.edges[sector, fuller] + j] = hopping * factor * row_of(elements, i)[j]

    def keep_below(self, double cut):
        energies = np.asarray(self.all.energies)
        is_kept = energies < cut
        counts = np.add.reduceat(is_kept, self.all.starts[: self.all.sectors], dtype=np.intc)
        self.kept = Multiplets(self.all.electrons, self.all.spins, counts, energies[is_kept])

    def forget_discarded_vectors(self):
        cdef Blocks fewer = Blocks(self.kept.counts, self.all.counts)
        cdef int sector
        for sector in range(self.all.sectors):
            copy_matrix(fewer.block(sector), self.states(sector, 0, self.kept.counts[sector]))
        self.vectors = fewer

    cdef inline Matrix states(self, int sector, int first, int end) noexcept nogil:
        return rows_of(self.vectors.block(sector), first, end)

    def site_operator(self):
        """Return the creation operator of the last site, between the kept multiplets."""
        cdef Blocks creator = self.kept.zero_operator()
        cdef Matrix target, bras, kets
        cdef int i, before, after, part, fuller
        cdef double factor
        for i in range(DIRECTIONS * self.all.sectors):
            target, before = creator.block(i), i // DIRECTIONS
            if not target.rows * target.columns:
                continue
            after = self.kept.with_one_more(before, i % DIRECTIONS)
            bras, kets = self.states(after, 0, target.rows), self.states(before, 0, target.columns)
            for part in range(PARTS):
                for fuller in range(PARTS):
                    factor = self.new_factor[self.all.spins[before], i % DIRECTIONS, part, fuller]
                    if factor:
                        add_product(target, self.part_of(bras, after, fuller),
                                    transposed(self.part_of(kets, before, part)), factor)
        return creator

    cdef void carry(self, Matrix target, Blocks creator, int after, Matrix bras, int before, Matrix kets,
                    Workspace work) noexcept nogil:
        """Find an operator of the shell before between these vectors. It acts first on those that are fewer."""
        if not bras.rows * kets.rows:
            return
        cdef bint acts_on_bras = bras.rows < kets.rows
        cdef Matrix image = work.zeros(0, min(bras.rows, kets.rows), kets.columns if acts_on_bras else bras.columns)
        cdef Matrix elements
        cdef int spin = self.all.spins[before], direction = self.all.spins[after] < spin, part, other
        cdef double factor
        for part in range(PARTS):
            for other in range(PARTS):
                factor = self.old_factor[spin, direction, part, other]
                if not factor or self.old[before, part] == NONE or self.old[after, other] == NONE:
                    continue
                elements = self.previous.elements(creator, self.old[after, other], self.old[before, part])
                if acts_on_bras:
                    add_product(self.part_of(image, before, part), self.part_of(bras, after, other), elements, factor)
                else:
                    add_product(self.part_of(image, after, other), self.part_of(kets, before, part),
                                transposed(elements), factor)
        if acts_on_bras:
            multiply(target, image, transposed(kets))
        else:
            multiply(target, bras, transposed(image))

    def carried_on(self, Blocks creator):
        """Return an operator of the shell before, between the kept multiplets."""
        cdef Blocks onward = self.kept.zero_operator()
        cdef Workspace work = Workspace(self.all.largest, 1)
        cdef Matrix target
        cdef int i, before, after
        for i in range(DIRECTIONS * self.all.sectors):
            target, before = onward.block(i), i // DIRECTIONS
            after = self.kept.with_one_more(before, i % DIRECTIONS)
            if after != NONE:
                self.carry(target, creator, after, self.states(after, 0, target.rows), before,
                           self.states(before, 0, target.columns), work)
        return onward
