# The kinetic step exp(-+dtau K) on a size x size cluster. It is exact, and costs O(size) per site.
#
# If all bonds lie along the axes, it is one size x size matrix per axis. Otherwise these matrices are the real
# Fourier transforms, between which the step only mixes wave number i with its partner N - 1 - i. Either matrix keeps
# the even and the odd part of a line apart, so folding the line about its middle halves the work.
#
# The step acts on one `vec` for each site, so on LANES rows of a matrix at once, or on so many transposed columns.

cdef enum:
    LARGEST_SIZE = 32

cdef enum Route:
    WITHIN_SITES, TO_WAVES, FROM_WAVES

cdef struct Kinetic:
    int size
    bint is_separable
    vec* axes    # (2, size, size) for folded lines: the even block comes first, and has the middle site
    vec* mixing  # (2, N) the weight of a wave itself, and of its partner
    vec* work    # (2, N and its padding)


cdef inline void fold(vec* line, int size) noexcept nogil:
    cdef int a
    for a in range(size // 2):
        line[a], line[size - 1 - a] = line[a] + line[size - 1 - a], line[a] - line[size - 1 - a]


cdef inline void transform(vec* target, stride target_step, const vec* source, stride source_step, const vec* matrix,
                           int size, Route route, const double* scale, stride scale_step) noexcept nogil:
    """Take one line of sites or waves through the matrix of its axis, and multiply it by `scale`, if there is one."""
    cdef vec line[LARGEST_SIZE]
    cdef vec image[LARGEST_SIZE]
    cdef vec total
    cdef int a, b, even = (size + 1) // 2
    cdef stride down = 1 if route == FROM_WAVES else size, across = size if route == FROM_WAVES else 1
    for a in range(size):
        line[a] = source[a * source_step]
    if route != FROM_WAVES:
        fold(line, size)
    for a in range(even):
        total = matrix[a * down] * line[0]
        for b in range(1, even):
            total += matrix[a * down + b * across] * line[b]
        image[a] = total
    for a in range(even, size):
        total = matrix[a * down + even * across] * line[even]
        for b in range(even + 1, size):
            total += matrix[a * down + b * across] * line[b]
        image[a] = total
    if route != TO_WAVES:
        fold(image, size)
    for a in range(size):
        target[a * target_step] = image[a] if scale == NULL else image[a] * scale[a * scale_step]


cdef inline void mix_partners(vec* waves, const vec* mixing, int N) noexcept nogil:
    cdef vec own, partner
    cdef int i
    for i in range((N + 1) // 2):
        own, partner = waves[i], waves[N - 1 - i]
        waves[i] = mixing[i] * own + mixing[N + i] * partner
        waves[N - 1 - i] = mixing[N - 1 - i] * partner + mixing[N + i] * own


cdef inline void hop_sized(const Kinetic* step, vec* sites, stride site, int size, const double* scale) noexcept nogil:
    cdef int N = size * size, a
    cdef const vec* first = step.axes
    cdef const vec* second = step.axes + N
    cdef vec* work = step.work
    cdef stride line = size * site
    assume(scale != NULL)
    if step.is_separable:
        for a in range(size):
            transform(work + a * size, 1, sites + a * line, site, second, size, WITHIN_SITES, NULL, 0)
        for a in range(size):
            transform(sites + a * site, line, work + a, size, first, size, WITHIN_SITES, scale + a, size)
        return
    for a in range(size):
        transform(work + a * size, 1, sites + a * line, site, second, size, TO_WAVES, NULL, 0)
    for a in range(size):
        transform(work + a, size, work + a, size, first, size, TO_WAVES, NULL, 0)
    mix_partners(work, step.mixing, N)
    for a in range(size):
        transform(work + a, size, work + a, size, first, size, FROM_WAVES, NULL, 0)
    for a in range(size):
        transform(sites + a * line, site, work + a * size, 1, second, size, FROM_WAVES, scale + a * size, 1)


cdef void hop(const Kinetic* step, vec* sites, stride site, const double* scale) noexcept nogil:
    """Apply the step to N vectors that lie `site` apart, and then multiply that of site i by scale[i]."""
    # A size that the compiler knows lets it keep a line in registers.
    if step.size == 4:
        hop_sized(step, sites, site, 4, scale)
    elif step.size == 6:
        hop_sized(step, sites, site, 6, scale)
    elif step.size == 8:
        hop_sized(step, sites, site, 8, scale)
    elif step.size == 10:
        hop_sized(step, sites, site, 10, scale)
    elif step.size == 12:
        hop_sized(step, sites, site, 12, scale)
    else:
        hop_sized(step, sites, site, step.size, scale)


cdef void hop_from_the_right(const Kinetic* step, Columns matrix, const double* scale) noexcept nogil:
    """matrix -> matrix step scale."""
    cdef int i
    for i in range(matrix.vectors):
        hop(step, <vec*> matrix.at + i, matrix.step // LANES, scale)


cdef void hop_from_the_left(const Kinetic* step, Columns matrix, const double* scales, int count) noexcept nogil:
    """matrix -> scale step matrix, for `count` scales in turn. Each of those has the length of a column."""
    cdef int i, j, k, length = matrix.vectors * LANES
    cdef vec* rows = step.work + length
    for j from 0 <= j < length by LANES:
        for i from 0 <= i < length by LANES:
            transpose_square(<double*> (rows + i), LANES, entry(matrix, i, j), matrix.step)
        for k in range(count):
            hop(step, rows, 1, scales + k * length)
        for i from 0 <= i < length by LANES:
            transpose_square(entry(matrix, i, j), matrix.step, <double*> (rows + i), LANES)
