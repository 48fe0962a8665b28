# The full density matrix on one shell, and its spectral lines.

from libc.math cimport sqrt


@cython.final
cdef class Density:
    """The `weights` of a shell's multiplets, with zeros for the kept ones, and the `matrices` among those.

    Both are for single states, and not for whole multiplets. A state below the `negligible` weight is cold.
    """

    cdef Shell shell
    cdef const double[::1] weights
    cdef Blocks matrices
    cdef double negligible

    def __init__(self, Shell shell, const double[::1] weights, Blocks matrices, double negligible):
        self.shell, self.weights, self.matrices, self.negligible = shell, weights, matrices, negligible

    cdef inline const double* weights_of(self, int sector) noexcept nogil:
        return &self.weights[self.shell.all.starts[sector]]

    cdef int warm(self, int sector) noexcept nogil:
        """Count the multiplets that are kept, or are discarded and not cold."""
        cdef int count = self.shell.kept.counts[sector]
        while count < self.shell.all.counts[sector] and self.weights_of(sector)[count] > self.negligible:
            count += 1
        return count

    def reduced(self):
        """Trace out the last site, and return the matrices among the kept multiplets of the shell before."""
        cdef Shell shell = self.shell
        cdef Blocks reduced = Blocks(shell.previous.counts, shell.previous.counts)
        cdef Workspace work = Workspace(shell.all.largest, 1)
        cdef Matrix vectors, weighted
        cdef int sector, kept, part, old, i, j
        for sector in range(shell.all.sectors):
            kept, vectors = shell.kept.counts[sector], shell.states(sector, 0, self.warm(sector))
            weighted = work.matrix(0, vectors.rows, vectors.columns)
            multiply(rows_of(weighted, 0, kept), self.matrices.block(sector), rows_of(vectors, 0, kept))
            for i in range(kept, vectors.rows):
                for j in range(vectors.columns):
                    row_of(weighted, i)[j] = self.weights_of(sector)[i] * row_of(vectors, i)[j]
            for part in range(PARTS):
                old = shell.old[sector, part]
                if old != NONE:
                    add_product(reduced.block(old), transposed(shell.part_of(vectors, sector, part)),
                                shell.part_of(weighted, sector, part),
                                (shell.all.spins[sector] + 1.0) / (shell.previous.spins[old] + 1))
        return reduced

    cdef Blocks square_roots(self):
        """Return those of the matrices. A cold one has no rows."""
        cdef int[::1] orders = np.zeros(self.shell.all.sectors, np.intc)
        cdef Matrix matrix, vectors
        cdef double trace, factor
        cdef int sector, i, j
        for sector in range(orders.shape[0]):
            matrix, trace = self.matrices.block(sector), 0
            for i in range(matrix.rows):
                trace += row_of(matrix, i)[i]
            orders[sector] = matrix.rows if trace > self.negligible else 0
        cdef Blocks roots = Blocks(orders, orders)
        cdef Workspace work = Workspace(self.shell.kept.largest, 4)
        cdef double* values = work.matrix(3, 1, 1).at
        for sector in range(orders.shape[0]):
            if not orders[sector]:
                continue
            vectors = work.matrix(2, orders[sector], orders[sector])
            copy_matrix(vectors, self.matrices.block(sector))
            work.diagonalise(vectors, values)
            for i in range(vectors.rows):
                factor = sqrt(sqrt(max(values[i], 0)))
                for j in range(vectors.columns):
                    row_of(vectors, i)[j] *= factor
            multiply(roots.block(sector), transposed(vectors), vectors)
        return roots

    cdef void add_discarded(self, Histogram lines, Matrix d, Matrix q, int after, int before) noexcept nogil:
        """Add the lines of the warm discarded multiplets."""
        cdef const double* upper = self.shell.all.levels(after)
        cdef const double* lower = self.shell.all.levels(before)
        cdef const double* of_upper = self.weights_of(after)
        cdef const double* of_lower = self.weights_of(before)
        cdef double weight, spin_sum = (self.shell.all.spins[after] + 1) / 2.0
        cdef int a, b, kept_after = self.shell.kept.counts[after], kept_before = self.shell.kept.counts[before]
        cdef int warm_after = self.warm(after), warm_before = self.warm(before)
        cdef bint is_warm
        for b in range(d.rows):
            is_warm = kept_after <= b < warm_after
            for a in range(0 if is_warm else kept_before, d.columns if is_warm else warm_before):
                weight = spin_sum * (of_upper[b] + of_lower[a])
                lines.add(upper[b] - lower[a], weight, row_of(d, b)[a], row_of(q, b)[a])

    cdef void add_kept(self, Histogram lines, Matrix* elements, int after, int before, Blocks roots,
                       Workspace work) noexcept nogil:
        """Add the lines from kept multiplets to discarded ones, and back."""
        cdef int rows = self.shell.kept.counts[after], columns = self.shell.kept.counts[before], k
        cdef const double* upper = self.shell.all.levels(after)
        cdef const double* lower = self.shell.all.levels(before)
        cdef double spin_sum = (self.shell.all.spins[after] + 1) / 2.0
        cdef Matrix amplitudes[2]
        cdef Matrix corner
        if roots.rows[before]:
            for k in range(2):
                corner = columns_of(rows_of(elements[k], rows, elements[k].rows), 0, columns)
                amplitudes[k] = work.matrix(k, corner.rows, corner.columns)
                multiply(amplitudes[k], corner, roots.block(before))
            add_all(lines, amplitudes, upper + rows, lower, spin_sum)
        if roots.rows[after]:
            for k in range(2):
                corner = columns_of(rows_of(elements[k], 0, rows), columns, elements[k].columns)
                amplitudes[k] = work.matrix(k, corner.rows, corner.columns)
                multiply(amplitudes[k], roots.block(after), corner)
            add_all(lines, amplitudes, upper, lower + columns, spin_sum)

    def add_lines(self, Histogram lines, Blocks d, Blocks q):
        """Add the lines of two operators of the shell before, and return them between the kept multiplets."""
        cdef Shell shell = self.shell
        cdef Blocks roots = self.square_roots(), creator, kept_part
        cdef Workspace work = Workspace(shell.all.largest, 4)
        cdef Matrix elements[2]
        cdef Matrix bras, kets, onward
        cdef int i, k, before, after, warm_after, warm_before
        operators, kept_parts = (d, q), (shell.kept.zero_operator(), shell.kept.zero_operator())
        for i in range(DIRECTIONS * shell.all.sectors):
            before = i // DIRECTIONS
            after = shell.all.with_one_more(before, i % DIRECTIONS)
            if after == NONE:
                continue
            bras, warm_after = shell.vectors.block(after), self.warm(after)
            kets, warm_before = shell.vectors.block(before), self.warm(before)
            for k in range(2):
                creator, kept_part, elements[k] = operators[k], kept_parts[k], work.matrix(2 + k, bras.rows, kets.rows)
                # Two cold states have no line between them, so their elements are left out.
                shell.carry(rows_of(elements[k], 0, warm_after), creator,
                            after, rows_of(bras, 0, warm_after), before, kets, work)
                shell.carry(columns_of(rows_of(elements[k], warm_after, bras.rows), 0, warm_before), creator,
                            after, rows_of(bras, warm_after, bras.rows), before, rows_of(kets, 0, warm_before), work)
                onward = kept_part.block(i)
                copy_matrix(onward, columns_of(rows_of(elements[k], 0, onward.rows), 0, onward.columns))
            self.add_discarded(lines, elements[0], elements[1], after, before)
            self.add_kept(lines, elements, after, before, roots, work)
        return kept_parts


cdef void add_all(Histogram lines, const Matrix* amplitudes, const double* upper, const double* lower,
                  double weight) noexcept nogil:
    cdef Matrix d = amplitudes[0], q = amplitudes[1]
    cdef int a, b
    for b in range(d.rows):
        for a in range(d.columns):
            lines.add(upper[b] - lower[a], weight, row_of(d, b)[a], row_of(q, b)[a])
