# Powers of the Hamiltonian of an impurity with its bath, in one sector (N_up, N_down), on COLUMNS vectors at once.
#
# A vector is a matrix psi[up state, down state], and H psi = diagonal * psi + K_up psi + psi K_down, where each K
# holds one spin's hops between the impurity and the bath. With N sites a state has about N hops, so a product costs
# O(N) for each state and column.

include "lanes.pxi"

cdef enum:
    WIDTH = 8
    VECS = 8 // LANES

COLUMNS = WIDTH

cdef double BREAKDOWN = 1e-26  # a squared Lanczos coefficient below this has exhausted its space

cdef struct Hops:  # a sparse matrix by rows
    int states
    const int* start
    const int* to
    const double* amplitude

cdef struct Operator:
    Hops up, down
    const double* diagonal


cdef Hops hops_of(spin) except *:
    """The arrays must outlive the result."""
    cdef const int[::1] start = spin.start, to = spin.to
    cdef const double[::1] amplitude = spin.amplitude
    return Hops(start.shape[0] - 1, &start[0], &to[0], &amplitude[0])


cdef Operator operator_of(up, down, const double[:, ::1] diagonal, const double[:, ::1] vectors) except *:
    cdef Operator h = Operator(hops_of(up), hops_of(down), &diagonal[0, 0])
    if (diagonal.shape[0] != h.up.states or diagonal.shape[1] != h.down.states
            or vectors.shape[0] != h.up.states * h.down.states or vectors.shape[1] != WIDTH):
        raise ValueError("the hops, the diagonal and the vectors do not match")
    return h


cdef void recur(const Operator* h, const vec* x, vec* out, const vec* scale, const vec* keep,
                vec* overlap) noexcept nogil:
    """out = scale H x + keep out, and overlap = x . out, with each factor by column."""
    cdef Hops up = h.up, down = h.down
    cdef const double* diagonal = h.diagonal
    cdef Py_ssize_t row = down.states * VECS
    cdef vec across[VECS]
    cdef vec along[VECS]
    cdef vec total[VECS]
    cdef const vec* own = x
    cdef const vec* other
    cdef int i, j, hop, v
    for v in range(VECS):
        total[v] = splat(0.0)
    for i in range(up.states):
        for j in range(down.states):
            for v in range(VECS):
                across[v], along[v] = diagonal[j] * own[j * VECS + v], splat(0.0)
            for hop in range(up.start[i], up.start[i + 1]):
                other = x + up.to[hop] * row + j * VECS
                for v in range(VECS):
                    across[v] += up.amplitude[hop] * other[v]
            for hop in range(down.start[j], down.start[j + 1]):
                other = own + down.to[hop] * VECS
                for v in range(VECS):
                    along[v] += down.amplitude[hop] * other[v]
            for v in range(VECS):
                across[v] = scale[v] * (across[v] + along[v]) + keep[v] * out[v]
                total[v] += across[v] * own[j * VECS + v]
                out[v] = across[v]
            out += VECS
        own += row
        diagonal += down.states
    for v in range(VECS):
        overlap[v] = total[v]


cdef vec* two_copies(memory, const double[:, ::1] vectors) except NULL:
    """Return the vectors on a boundary of the cache, followed by as many zeros."""
    cdef vec* first = <vec*> aligned(memory)
    cdef double[:, ::1] view = <double[:vectors.shape[0], :WIDTH]> <double*> first
    view[:, :] = vectors
    return first


def chebyshev(up, down, const double[:, ::1] diagonal, const double[:, ::1] vectors, double radius, int degree):
    """Return T_degree(H / radius) applied to the vectors, which are shaped (states, COLUMNS)."""
    cdef Operator h = operator_of(up, down, diagonal, vectors)
    memory = np.zeros(2 * vectors.shape[0] * WIDTH + 8)
    cdef vec* latest = two_copies(memory, vectors)
    cdef vec* before = latest + vectors.shape[0] * VECS
    cdef vec scale[VECS]
    cdef vec keep[VECS]
    cdef vec overlap[VECS]
    cdef int step, v
    with nogil:
        for step in range(degree):
            for v in range(VECS):
                scale[v], keep[v] = splat((2 if step else 1) / radius), splat(-1.0)
            recur(&h, latest, before, scale, keep, overlap)
            latest, before = before, latest
    return np.array(<double[:vectors.shape[0], :WIDTH]> <double*> latest)


cdef void subtract(vec* out, const vec* x, const vec* factor, Py_ssize_t states, vec* square) noexcept nogil:
    """out -= factor x, and square = out . out."""
    cdef vec total[VECS]
    cdef vec own[VECS]
    cdef vec value
    cdef Py_ssize_t i
    cdef int v
    for v in range(VECS):
        total[v], own[v] = splat(0.0), factor[v]
    for i in range(states):
        for v in range(VECS):
            value = out[i * VECS + v] - own[v] * x[i * VECS + v]
            total[v] += value * value
            out[i * VECS + v] = value
    for v in range(VECS):
        square[v] = total[v]


cdef struct Fraction:  # a continued fraction at one z, summed from the front
    vec sum_re, sum_im
    vec pivot_re, pivot_im  # beta_k^2 / q_k-1, with q_k = z - alpha_k - beta_k^2 / q_k-1
    vec left_re, left_im    # the square of the residual's amplitude


cdef inline void extend(Fraction* f, vec detuning, double omega, vec coupling) noexcept nogil:
    """Add a level at z - alpha = detuning + i omega, whose squared coupling to the next is `coupling`."""
    cdef vec re = detuning - f.pivot_re, im = omega - f.pivot_im
    cdef vec norm = splat(1.0) / (re * re + im * im)
    re, im = re * norm, -im * norm
    cdef vec term_re = f.left_re * re - f.left_im * im, term_im = f.left_re * im + f.left_im * re
    f.sum_re += term_re
    f.sum_im += term_im
    f.pivot_re, f.pivot_im = coupling * re, coupling * im
    f.left_re = term_re * f.pivot_re - term_im * f.pivot_im
    f.left_im = term_re * f.pivot_im + term_im * f.pivot_re


def resolvent(up, down, const double[:, ::1] diagonal, const double[:, ::1] vectors, const double[::1] energies,
              const double[::1] omega, double tolerance, int most_steps):
    """Return <v| 1 / (E + i omega - H) |v> for each column v and its energy E, shaped (omega, COLUMNS).

    Lanczos's recursion runs until the error at the first omega, which must be the lowest, is below `tolerance`.
    The result is None if that takes more than `most_steps`.
    """
    cdef Operator h = operator_of(up, down, diagonal, vectors)
    if energies.shape[0] != WIDTH:
        raise ValueError("each column needs its energy")
    cdef Py_ssize_t states = vectors.shape[0]
    memory = np.zeros(2 * states * WIDTH + 8)
    cdef vec* latest = two_copies(memory, vectors)
    cdef vec* before = latest + states * VECS
    squares = np.einsum("ij,ij->j", vectors, vectors)
    sums = np.zeros((omega.shape[0], VECS, sizeof(Fraction) // sizeof(vec), LANES))
    sums[:, :, 4] = squares.reshape(VECS, LANES)
    cdef double[:, :, :, ::1] view = sums
    cdef Fraction* fractions = <Fraction*> &view[0, 0, 0, 0]

    # The vectors are stored as they come, and `scale` normalises the latest.
    cdef double[::1] first_scale = np.divide(1, np.sqrt(squares), out=np.zeros(WIDTH), where=squares > 0)
    cdef vec* scale = <vec*> &first_scale[0]
    cdef const vec* energy = <const vec*> &energies[0]
    cdef vec keep[VECS]
    cdef vec alpha[VECS]
    cdef vec factor[VECS]
    cdef vec coupling[VECS]
    cdef vec zero = splat(0.0), beta, bound = splat((tolerance * omega[0]) ** 2)
    cdef int step, k, v, unconverged = 1
    with nogil:
        for v in range(VECS):
            keep[v] = zero
        for step in range(most_steps):
            recur(&h, latest, before, scale, keep, alpha)
            for v in range(VECS):
                alpha[v] *= scale[v]
                factor[v] = alpha[v] * scale[v]
            subtract(before, latest, factor, states, coupling)
            latest, before = before, latest
            unconverged = 0
            for v in range(VECS):
                coupling[v] = if_less(coupling[v], splat(BREAKDOWN), zero, coupling[v])
                for k in range(omega.shape[0]):
                    extend(fractions + k * VECS + v, energy[v] - alpha[v], omega[k], coupling[v])
                beta = vsqrt(coupling[v])
                keep[v] = -beta * scale[v]
                scale[v] = if_less(zero, beta, splat(1.0) / beta, zero)
                unconverged |= lanes_above_zero(fractions[v].left_re * fractions[v].left_re
                                                + fractions[v].left_im * fractions[v].left_im - bound)
            if not unconverged:
                break
    return None if unconverged else (sums[:, :, 0] + 1j * sums[:, :, 1]).reshape(-1, WIDTH)
