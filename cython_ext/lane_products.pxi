# Products of matrices whose entries are `vec`s, so that each lane has a matrix of its own.

cdef enum:
    TILE_ROWS = 3  # with four columns, the sums and their factors fill sixteen registers
    TILE_COLUMNS = 4

ctypedef Py_ssize_t stride

cdef struct Strided:
    vec* at
    stride row, column


cdef inline Strided strided(vec* at, stride row, stride column) noexcept nogil:
    cdef Strided view
    view.at, view.row, view.column = at, row, column
    return view


cdef inline Strided corner(Strided view, stride row, stride column) noexcept nogil:
    view.at += row * view.row + column * view.column
    return view


cdef inline void add_tile(Strided c, Strided a, Strided b, int rows, int columns, int depth) noexcept nogil:
    """c += a b, with the sums in registers."""
    cdef vec sums[TILE_ROWS][TILE_COLUMNS]
    cdef vec left[TILE_ROWS]
    cdef vec right
    cdef int i, j, k
    for i in range(rows):
        for j in range(columns):
            sums[i][j] = c.at[i * c.row + j * c.column]
    for k in range(depth):
        for i in range(rows):
            left[i] = in_register(a.at[i * a.row])
        for j in range(columns):
            right = in_register(b.at[j * b.column])
            for i in range(rows):
                sums[i][j] += left[i] * right
        a.at += a.column
        b.at += b.row
    for i in range(rows):
        for j in range(columns):
            c.at[i * c.row + j * c.column] = sums[i][j]


cdef inline void add_strip(Strided c, Strided a, Strided b, int rows, int columns, int depth) noexcept nogil:
    cdef int j, whole = columns - columns % TILE_COLUMNS
    for j from 0 <= j < whole by TILE_COLUMNS:
        add_tile(corner(c, 0, j), a, corner(b, 0, j), rows, TILE_COLUMNS, depth)
    for j in range(whole, columns):
        add_tile(corner(c, 0, j), a, corner(b, 0, j), rows, 1, depth)


cdef void add_product(vec* c, stride c_row, Strided a, vec* b, stride b_row, int rows, int columns,
                      int depth) noexcept nogil:
    """c += a b. The rows of c and b are contiguous."""
    cdef Strided target = strided(c, c_row, 1), right = strided(b, b_row, 1)
    cdef int i, whole = rows - rows % TILE_ROWS
    for i from 0 <= i < whole by TILE_ROWS:
        add_strip(corner(target, i, 0), corner(a, i, 0), right, TILE_ROWS, columns, depth)
    if rows - whole == 2:
        add_strip(corner(target, whole, 0), corner(a, whole, 0), right, 2, columns, depth)
    elif rows - whole == 1:
        add_strip(corner(target, whole, 0), corner(a, whole, 0), right, 1, columns, depth)


cdef inline void fill(vec* values, stride count, double value) noexcept nogil:
    cdef stride i
    for i in range(count):
        values[i] = splat(value)
