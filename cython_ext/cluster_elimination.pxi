# Gaussian elimination among the columns of a matrix. Nothing is swapped: each column notes the place of its pivot.

cdef struct Determinant:
    double logarithm  # of the absolute value
    double sign


cdef struct Elimination:
    Columns matrix
    int candidates  # the first vectors of a column, in which its pivot is sought
    int* places


cdef inline Determinant one() noexcept nogil:
    return Determinant(0.0, 1.0)


cdef inline void multiply_into(Determinant* total, Determinant factor) noexcept nogil:
    total.logarithm += factor.logarithm
    total.sign *= factor.sign


cdef inline double normalise_on_pivot(const Elimination* e, int j) noexcept nogil:
    """Divide this column by its pivot, and return that."""
    cdef vec* own = column(e.matrix, j)
    cdef int i, vectors = e.matrix.vectors, place = place_of_largest(own, e.candidates)
    cdef double pivot = entry(e.matrix, place, j)[0], inverse = 1 / pivot
    for i in range(vectors):
        own[i] *= inverse
    # An exact 1 leaves exact zeros in the other columns, so no place is chosen twice.
    entry(e.matrix, place, j)[0] = 1.0
    e.places[j] = place
    return pivot


cdef inline void clear_places(const Elimination* e, int first, int count, int first_pivot, int pivots) noexcept nogil:
    """In `count` columns, make zeros at the places of these pivots."""
    cdef Columns target = from_column(e.matrix, first), basis = from_column(e.matrix, first_pivot)
    subtract_combinations(&target, count, &basis, pivots, &target, e.places + first_pivot)


cdef double reduce_panel(const Elimination* e, int first, int count) noexcept nogil:
    """Give each of these columns a 1 at its own place, and zeros at the others. Return the product of the pivots."""
    if count == 1:
        return normalise_on_pivot(e, first)
    cdef int left = count // 2, right = count - left, middle = first + left
    cdef double product = reduce_panel(e, first, left)
    clear_places(e, middle, right, first, left)
    product *= reduce_panel(e, middle, right)
    clear_places(e, first, left, middle, right)
    return product


cdef Determinant eliminate(const Elimination* e, int columns, bint backwards_too) noexcept nogil:
    """Clear each pivot's place in the later columns, or in all others. Return the product of the pivots."""
    cdef Determinant product = one()
    cdef double of_panel
    cdef int first, count
    for first from 0 <= first < columns by MOST_PENDING:
        count = min(MOST_PENDING, columns - first)
        of_panel = reduce_panel(e, first, count)
        clear_places(e, first + count, columns - first - count, first, count)
        if backwards_too:
            clear_places(e, 0, first, first, count)
        multiply_into(&product, Determinant(log(fabs(of_panel)), -1.0 if of_panel < 0 else 1.0))
    return product


cdef double parity(int* places, int count) noexcept nogil:
    """Return the sign of the permutation, which this sorts."""
    cdef double sign = 1.0
    cdef int j, target
    for j in range(count):
        target = places[j]
        # The later tests end the loop if NaNs have made the places no permutation.
        while target != j and target < count and places[target] != target:
            places[j], places[target] = places[target], target
            sign = -sign
            target = places[j]
    return sign
