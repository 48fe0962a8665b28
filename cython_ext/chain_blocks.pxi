# The small matrices of a Wilson chain, and their products and eigenvectors by BLAS and LAPACK.

from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dsyevd

cdef struct Matrix:
    double* at  # stored by rows
    int rows, columns, step
    bint is_transposed


cdef inline double* row_of(Matrix m, int i) noexcept nogil:
    return m.at + <Py_ssize_t> i * m.step


cdef inline Matrix rows_of(Matrix m, int first, int end) noexcept nogil:
    return Matrix(row_of(m, first), end - first, m.columns, m.step, False)


cdef inline Matrix columns_of(Matrix m, int first, int end) noexcept nogil:
    return Matrix(m.at + first, m.rows, end - first, m.step, False)


cdef inline Matrix transposed(Matrix m) noexcept nogil:
    """It serves only as a factor of a product."""
    return Matrix(m.at, m.columns, m.rows, m.step, not m.is_transposed)


cdef void copy_matrix(Matrix target, Matrix source) noexcept nogil:
    cdef int i
    for i in range(source.rows):
        memcpy(row_of(target, i), row_of(source, i), source.columns * sizeof(double))


cdef void multiply(Matrix c, Matrix a, Matrix b, double factor=1, double old_share=0) noexcept nogil:
    """c = factor a b + old_share c. BLAS counts by columns, so it sees the transposes in reverse order."""
    cdef char of_a = c'T' if a.is_transposed else c'N', of_b = c'T' if b.is_transposed else c'N'
    if c.rows and c.columns and a.columns:
        dgemm(&of_b, &of_a, &c.columns, &c.rows, &a.columns, &factor, b.at, &b.step, a.at, &a.step, &old_share, c.at,
              &c.step)


cdef inline void add_product(Matrix c, Matrix a, Matrix b, double factor) noexcept nogil:
    multiply(c, a, b, factor, 1)


@cython.final
cdef class Blocks:
    """Matrices of the given shapes in one array. They start as zeros."""

    cdef double[::1] entries
    cdef const int[::1] rows, columns
    cdef Py_ssize_t[::1] starts

    def __init__(self, const int[::1] rows, const int[::1] columns):
        cdef Py_ssize_t i, size = 0
        self.rows, self.columns, self.starts = rows, columns, np.empty(len(rows), np.intp)
        for i in range(rows.shape[0]):
            self.starts[i] = size
            size += <Py_ssize_t> rows[i] * columns[i]
        self.entries = np.zeros(size + 1)

    @property
    def nbytes(self):
        return self.entries.nbytes

    cdef inline Matrix block(self, int i) noexcept nogil:
        return Matrix(&self.entries[self.starts[i]], self.rows[i], self.columns[i], self.columns[i], False)


@cython.final
cdef class Workspace:
    """Room for `count` matrices of at most `order` rows and columns."""

    cdef double[:, ::1] room
    cdef int[::1] integers

    def __init__(self, int order, int count):
        self.room, self.integers = np.empty((count, order * (order + 3) + 1)), np.empty(5 * order + 3, np.intc)

    cdef inline Matrix matrix(self, int slot, int rows, int columns) noexcept nogil:
        return Matrix(&self.room[slot, 0], rows, columns, columns, False)

    cdef inline Matrix zeros(self, int slot, int rows, int columns) noexcept nogil:
        memset(&self.room[slot, 0], 0, sizeof(double) * rows * columns)
        return self.matrix(slot, rows, columns)

    cdef void diagonalise(self, Matrix m, double* values) except *:
        """Turn the rows of a symmetric matrix into its eigenvectors. This takes the first two slots."""
        cdef int doubles = 2 * self.room.shape[1], integers = self.integers.shape[0], info
        dsyevd("V", "L", &m.rows, m.at, &m.step, values, &self.room[0, 0], &doubles, &self.integers[0], &integers, &info)
        if info:
            raise np.linalg.LinAlgError("the eigenvalues of a shell did not converge")
