"""The fit of a few bath sites to a hybridisation function, by Levenberg and Marquardt's method.

With the angles a_j and the couplings v_j as parameters, the bath is sum_j v_j^2 / (i omega - centre - radius sin a_j).
For K frequencies and N sites a step costs O(K N^2). SciPy's `leastsq` would do, but its last bits vary with the state
of the heap (seen in 1.17), which would make results depend on the number of ranks.
"""

from libc.math cimport copysign, cos, fabs, sin, sqrt

import numpy as np

# When it stops: once a step promises less than this share of the misfit, or is lost in rounding.
cdef int MOST_STEPS = 200
cdef double LEAST_PROMISE = 1e-9, SHORTEST_STEP = 1e-12
cdef double SMALLEST_SCALE = 1e-100  # of a parameter that has no effect
# The damping, relative to the squared slopes. It starts near zero, since most fits start from the last one.
cdef double FIRST_DAMPING = 1e-10, LEAST_DAMPING = 1e-24

cdef struct Problem:
    int frequencies, sites
    const double* omega
    const double* metric
    const double complex* target
    double centre, radius


cdef double damping_factor(double gain) noexcept nogil:
    """After a step that gained this share of its promise."""
    if gain > 0.75:
        return 0.1
    if gain > 0.25:
        return 1
    return 3 if gain > 0 else 10


cdef double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double parts[4]
    cdef int i, j, whole = count - count % 4
    parts[:] = [0, 0, 0, 0]
    for i in range(0, whole, 4):
        for j in range(4):
            parts[j] += a[i + j] * b[i + j]
    for i in range(whole, count):
        parts[0] += a[i] * b[i]
    return (parts[0] + parts[1]) + (parts[2] + parts[3])


cdef double linearise(const Problem* p, const double* x, double* columns) noexcept nogil:
    """Write the slopes by each parameter and then the residual, each as Re and Im. Return the squared residual."""
    cdef int K = p.frequencies, N = p.sites, j, k
    cdef double* residual = columns + 4 * N * K
    cdef double* by_angle
    cdef double* by_coupling
    cdef double energy, coupling, shift, norm, real, imaginary
    for k in range(K):
        residual[k], residual[K + k] = -p.metric[k] * p.target[k].real, -p.metric[k] * p.target[k].imag
    for j in range(N):
        energy, coupling = p.centre + p.radius * sin(x[j]), x[N + j]
        shift = coupling * coupling * p.radius * cos(x[j])
        by_angle, by_coupling = columns + 2 * K * j, columns + 2 * K * (N + j)
        for k in range(K):
            norm = -1 / (energy * energy + p.omega[k] * p.omega[k])
            real, imaginary = energy * norm, p.omega[k] * norm
            by_angle[k] = p.metric[k] * shift * (real * real - imaginary * imaginary)
            by_angle[K + k] = p.metric[k] * shift * 2 * real * imaginary
            real, imaginary = p.metric[k] * coupling * real, p.metric[k] * coupling * imaginary
            by_coupling[k], by_coupling[K + k] = 2 * real, 2 * imaginary
            residual[k] += coupling * real
            residual[K + k] += coupling * imaginary
    return dot(residual, residual, 2 * K)


cdef void triangularise(double* columns, int count, int length) noexcept nogil:
    """Make the first `count` columns upper triangular by reflections, which the one after them shares."""
    cdef double* own
    cdef double* other
    cdef double norm, factor
    cdef int i, j, k
    for k in range(min(count, length)):
        own = columns + k * length + k
        norm = copysign(sqrt(dot(own, own, length - k)), own[0])
        if norm == 0:
            continue
        own[0] += norm
        for j in range(k + 1, count + 1):
            other = columns + j * length + k
            factor = dot(own, other, length - k) / (norm * own[0])
            for i in range(length - k):
                other[i] -= factor * own[i]
        own[0] = -norm
        for i in range(1, length - k):
            own[i] = 0


cdef double damped_step(const double* triangle, int count, int length, const double* scale, double damping,
                        double* work, double* step) noexcept nogil:
    """Minimise |R step + r|^2 + damping |scale step|^2, and return what the step promises to take off the misfit."""
    cdef int rows = min(count, length), height = rows + count, i, j
    cdef double* right = work + count * height
    cdef double change, promised = 0
    for j in range(count + 1):
        for i in range(rows):
            work[j * height + i] = triangle[j * length + i] / (scale[j] if j < count else 1)
        for i in range(count):
            work[j * height + rows + i] = sqrt(damping) if i == j else 0
    triangularise(work, count, height)
    for j in range(count - 1, -1, -1):
        step[j] = -right[j] / work[j * height + j]
        for i in range(j):
            right[i] += work[j * height + i] * step[j]
        promised += 2 * damping * step[j] * step[j]
        step[j] /= scale[j]
    for i in range(rows):
        change = 0
        for j in range(i, count):
            change += triangle[j * length + i] * step[j]
        promised += change * change
    return promised


def nearest_minimum(const double[::1] omega, const double[::1] metric, const double complex[::1] target,
                    double centre, double radius, parameters):
    """Return the angles and couplings, from these on, that minimise sum_k |metric_k (bath(i omega_k) - target_k)|^2."""
    cdef int count = len(parameters), length = 2 * omega.shape[0], j, _
    if not (count and count % 2 == 0 and omega.shape[0] == metric.shape[0] == target.shape[0]):
        raise ValueError("the parameters of the bath, or the frequencies and the target, do not match")
    cdef Problem problem = Problem(omega.shape[0], count // 2, &omega[0], &metric[0], &target[0], centre, radius)
    best = np.array(parameters, float)
    cdef double[::1] x = best, trial = np.empty(count), step = np.empty(count), scale = np.full(count, SMALLEST_SCALE)
    cdef double[::1] work = np.empty(2 * count * (count + 1))
    cdef double[:, ::1] both = np.empty((2, (count + 1) * length))
    cdef double* here = &both[0, 0]
    cdef double* there = &both[1, 0]
    cdef double misfit = linearise(&problem, &x[0], here), damping = FIRST_DAMPING, gain = 1
    cdef double promised, longest, trial_misfit
    for _ in range(MOST_STEPS):
        if gain > 0:
            for j in range(count):
                scale[j] = max(scale[j], sqrt(dot(here + j * length, here + j * length, length)))
            triangularise(here, count, length)
        promised, longest = damped_step(here, count, length, &scale[0], damping, &work[0], &step[0]), 0
        for j in range(count):
            trial[j], longest = x[j] + step[j], max(longest, fabs(step[j]))
        if not (promised > LEAST_PROMISE * misfit and longest > SHORTEST_STEP):
            break
        trial_misfit = linearise(&problem, &trial[0], there)
        gain = (misfit - trial_misfit) / promised
        damping = max(damping * damping_factor(gain), LEAST_DAMPING)
        if gain > 0:
            x[:] = trial
            here, there, misfit = there, here, trial_misfit
    return best
