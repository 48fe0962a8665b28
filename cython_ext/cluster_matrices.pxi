# Matrices stored by columns. A column is filled up with zeros to a whole number of `vec`s.

from libc.string cimport memcpy, memset

cdef extern from "columns.h" nogil:
    void transpose_square(double*, Py_ssize_t, const double*, Py_ssize_t)
    double largest_lane(vec)
    double sum_of_lanes(vec)
    int place_of_largest(const vec*, int)

cdef enum:
    MOST_PENDING = 8  # updates of rank one that are applied together
    COLUMNS_AT_ONCE = 3  # whose factors, for so many updates, fill the registers of AVX-512

ctypedef Py_ssize_t stride

cdef struct Columns:
    double* at
    stride step  # from one column to the next
    int vectors  # in a column


cdef inline vec* column(Columns matrix, stride j) noexcept nogil:
    return <vec*> (matrix.at + j * matrix.step)


cdef inline double* entry(Columns matrix, stride i, stride j) noexcept nogil:
    return matrix.at + j * matrix.step + i


cdef inline Columns from_column(Columns matrix, stride j) noexcept nogil:
    matrix.at += j * matrix.step
    return matrix


cdef inline Columns upper_half(Columns matrix) noexcept nogil:
    matrix.vectors //= 2
    return matrix


cdef inline Columns lower_half(Columns matrix) noexcept nogil:
    matrix.vectors //= 2
    matrix.at += matrix.vectors * LANES
    return matrix


cdef inline void copy_column(vec* target, const vec* source, int vectors) noexcept nogil:
    cdef int i
    for i in range(vectors):
        target[i] = source[i]


cdef void clear(Columns matrix, int columns) noexcept nogil:
    cdef int j
    for j in range(columns):
        memset(column(matrix, j), 0, matrix.vectors * sizeof(vec))


cdef void transpose(Columns target, Columns source) noexcept nogil:
    """Both are square, with their padding."""
    cdef int i, j
    for j in range(source.vectors):
        for i in range(source.vectors):
            transpose_square(entry(target, j * LANES, i * LANES), target.step,
                             entry(source, i * LANES, j * LANES), source.step)


cdef inline void subtract_from_strip(Columns target, int columns, Columns basis, int depth, Columns factors,
                                     const int* places) noexcept nogil:
    cdef vec factor[COLUMNS_AT_ONCE][MOST_PENDING]
    cdef vec sums[COLUMNS_AT_ONCE]
    cdef vec own
    cdef int i, j, k
    for k in range(depth):
        for j in range(columns):
            factor[j][k] = splat(entry(factors, places[k], j)[0])
    for i in range(target.vectors):
        for j in range(columns):
            sums[j] = column(target, j)[i]
        for k in range(depth):
            own = in_register(column(basis, k)[i])
            for j in range(columns):
                sums[j] -= factor[j][k] * own
        for j in range(columns):
            column(target, j)[i] = sums[j]


cdef inline void subtract_sized(Columns target, int columns, Columns basis, int depth, Columns factors,
                                const int* places) noexcept nogil:
    cdef int j, whole = columns - columns % COLUMNS_AT_ONCE
    for j from 0 <= j < whole by COLUMNS_AT_ONCE:
        subtract_from_strip(from_column(target, j), COLUMNS_AT_ONCE, basis, depth, from_column(factors, j), places)
    if columns - whole == 2:
        subtract_from_strip(from_column(target, whole), 2, basis, depth, from_column(factors, whole), places)
    elif columns - whole == 1:
        subtract_from_strip(from_column(target, whole), 1, basis, depth, from_column(factors, whole), places)


cdef void subtract_combinations(const Columns* target, int columns, const Columns* basis, int depth,
                                const Columns* factors, const int* places) noexcept nogil:
    """target[:, j] -= sum over k < depth of basis[:, k] factors[places[k], j].

    The factors may lie in the target itself. Flips, eliminations and products all spend their time here.
    """
    # A depth that the compiler knows keeps the factors in registers.
    if depth == 8:
        subtract_sized(target[0], columns, basis[0], 8, factors[0], places)
    elif depth == 7:
        subtract_sized(target[0], columns, basis[0], 7, factors[0], places)
    elif depth == 6:
        subtract_sized(target[0], columns, basis[0], 6, factors[0], places)
    elif depth == 5:
        subtract_sized(target[0], columns, basis[0], 5, factors[0], places)
    elif depth == 4:
        subtract_sized(target[0], columns, basis[0], 4, factors[0], places)
    elif depth == 3:
        subtract_sized(target[0], columns, basis[0], 3, factors[0], places)
    elif depth == 2:
        subtract_sized(target[0], columns, basis[0], 2, factors[0], places)
    elif depth == 1:
        subtract_sized(target[0], columns, basis[0], 1, factors[0], places)


cdef void subtract_product(Columns target, Columns left, Columns right, const int* places, int order) noexcept nogil:
    """target -= left right[places], for square matrices."""
    cdef Columns basis
    cdef int k
    for k from 0 <= k < order by MOST_PENDING:
        basis = from_column(left, k)
        subtract_combinations(&target, order, &basis, min(MOST_PENDING, order - k), &right, places + k)
