# Determinant QMC on N sites and L slices. One Markov chain runs at a time, so that its matrices stay in the cache.
#
# The weight of an Ising field s is the product over both spins of det(1 + B_L ... B_1), with B_l = V_l exp(-dtau K)
# and V_l = exp(+-coupling s_l + dtau (mu - U / 2)). If a flip multiplies V on site i by 1 + growth, the determinant
# changes by r = 1 + growth rho_ii, and
#
#     rho -> rho + (growth / r) u v^T,    u = column i of 1 - rho,    v = row i of rho.
#
# Several such updates are applied at once. rho is wrapped from slice to slice, and rebuilt after each segment.
# A sweep costs 2 N^3 L multiplications at most for the flips, O(N^2.5 L) for the kinetic steps,
# and 12 N^3 per segment.

from libc.math cimport copysign

include "atom_field.pxi"
include "cluster_matrices.pxi"
include "cluster_elimination.pxi"
include "cluster_kinetic.pxi"
include "cluster_products.pxi"
include "cluster_updates.pxi"
include "cluster_estimator.pxi"
include "cluster_response.pxi"

cdef struct Walk:
    int N, L, segments
    int measuring_period    # in slices
    stride length           # N with its padding, which each slice of the field and of the potential has
    double coupling
    double fugacity         # exp(dtau (mu - U / 2))
    double electrons        # about as many as the cluster holds
    double log_weight       # of the field, as last rebuilt
    Algebra algebra
    Flips flips
    Estimator estimator
    int* cuts               # (segments + 1) the first slice of each
    bint is_mirrored        # whether the stack is filled from its far end
    double* s               # (L, length) the field
    double* potentials      # (L, length) V of some slices, for one spin
    Quotient* quotients     # (2, segments) for each spin: the growing product, then the stack
    vec* lines              # (2, L) for the global moves
    streams* random         # the chain's stream, in every lane


cdef inline Quotient* quotient(const Walk* w, int spin, int slot) noexcept nogil:
    return w.quotients + spin * w.segments + slot


cdef inline Quotient* stacked(const Walk* w, int spin, int cut) noexcept nogil:
    return quotient(w, spin, w.segments - cut if w.is_mirrored else cut)


cdef inline void set_potential(const Walk* w, int slot, int l, int spin, double fugacity) noexcept nogil:
    """Put V of slice l into this slot of the potentials. The other spin and the inverse fugacity give 1 / V."""
    cdef double even = fugacity * w.flips.cosh, odd = fugacity * (1 - 2 * spin) * w.flips.sinh
    cdef vec* potential = <vec*> (w.potentials + slot * w.length)
    cdef const vec* s = <const vec*> (w.s + l * w.length)
    cdef int i
    for i in range(w.length // LANES):
        potential[i] = even + odd * s[i]


cdef void extend_over(const Walk* w, int spin, int segment) noexcept nogil:
    cdef int l, first = w.cuts[segment], slices = w.cuts[segment + 1] - first
    if segment == 0:
        start_product(&w.algebra, quotient(w, spin, 0))
    for l in range(slices):
        set_potential(w, l, first + l, spin, w.fugacity)
    extend_product(&w.algebra, quotient(w, spin, 0), w.potentials, slices)
    if segment + 1 < w.segments:
        recombine(&w.algebra, quotient(w, spin, 0))


cdef Determinant from_scratch(const Walk* w, bint needs_density) noexcept nogil:
    """Return the weight of the field. With `needs_density`, also fill the stack and find rho after the last slice."""
    cdef Determinant total = one()
    cdef int spin, segment
    for spin in range(2):
        for segment in range(w.segments):
            extend_over(w, spin, segment)
            if needs_density and segment + 1 < w.segments:
                copy_product(&w.algebra, stacked(w, spin, segment + 1), quotient(w, spin, 0))
        multiply_into(&total, close_alone(&w.algebra, quotient(w, spin, 0), needs_density))
        multiply_into(&total, quotient(w, spin, 0).of_pivots)
        if needs_density:
            replace_density(&w.algebra, w.flips.rho[spin])
    return total


cdef double rebuild(Walk* w, int segment) noexcept nogil:
    """Find rho and the sign anew at the end of this segment, and return how far they had drifted."""
    cdef Determinant total = one()
    cdef Quotient* earlier
    cdef Quotient* later
    cdef double drift = 0.0
    cdef int spin
    for spin in range(2):
        extend_over(w, spin, segment)
        earlier = quotient(w, spin, 0)
        multiply_into(&total, earlier.of_pivots)
        if segment + 1 < w.segments:
            later = stacked(w, spin, segment + 1)
            multiply_into(&total, later.of_pivots)
            multiply_into(&total, close_with(&w.algebra, earlier, later))
            copy_product(&w.algebra, later, earlier)
        else:
            multiply_into(&total, close_alone(&w.algebra, earlier, True))
        drift = max(drift, replace_density(&w.algebra, w.flips.rho[spin]))
    drift += fabs(total.sign - w.flips.sign)
    w.log_weight, w.flips.sign = total.logarithm, total.sign
    return min(drift, 1.0)


cdef void reverse_time(Walk* w) noexcept nogil:
    cdef vec* s = <vec*> w.s
    cdef int l, i, vectors = w.length // LANES, last = w.L - 1
    for l in range(w.L // 2):
        for i in range(vectors):
            s[l * vectors + i], s[(last - l) * vectors + i] = s[(last - l) * vectors + i], s[l * vectors + i]
    for l in range(w.segments // 2 + 1):
        w.cuts[l], w.cuts[w.segments - l] = w.L - w.cuts[w.segments - l], w.L - w.cuts[l]
    w.is_mirrored = not w.is_mirrored


cdef void move_to_slice(const Walk* w, int l) noexcept nogil:
    cdef int spin
    for spin in range(2):
        set_potential(w, 0, l, spin, w.fugacity)
        set_potential(w, 1, l, 1 - spin, 1 / w.fugacity)
        if l == 0:
            turn(&w.algebra, w.flips.rho[spin], w.potentials, w.potentials + w.length)
        else:
            wrap(&w.algebra, w.flips.rho[spin], w.potentials, w.potentials + w.length)


cdef double sweep(Walk* w, bint measure) noexcept nogil:
    """Propose one flip on every site and slice, and return the largest drift."""
    cdef Estimator* e = &w.estimator
    cdef double largest = 0.0, drift
    cdef int segment, l
    reverse_time(w)
    w.flips.accepted = 0
    for segment in range(w.segments):
        for l in range(w.cuts[segment], w.cuts[segment + 1]):
            move_to_slice(w, l)
            sweep_slice(&w.flips, w.s + l * w.length, w.random)
            if measure and l % w.measuring_period == 0:
                note_slice(e, &w.flips, min(w.measuring_period, w.L - l))
        drift = rebuild(w, segment)
        largest = max(largest, drift)
        if measure:
            add_to(e.counters + <int> DRIFT, drift)
            measure_rebuilt(e, &w.algebra, w.flips.rho, w.flips.sign, w.electrons)
    if measure:
        add_to(e.counters + <int> ACCEPTED, w.flips.accepted)
        measure_polarisation(e, w.flips.moments)
    return largest


cdef void put_line(const Walk* w, int site, const vec* line) noexcept nogil:
    cdef int l
    for l in range(w.L):
        w.s[l * w.length + site] = lane(line[l], 0)


cdef bint move_globally(Walk* w) noexcept nogil:
    """On a random site, propose to reverse the field at all times or to draw it anew. Return whether that is accepted."""
    cdef vec* old = w.lines
    cdef vec* new = w.lines + w.L
    cdef int l, site = <int> (lane(uniform(w.random), 0) * w.N)
    cdef bint reverses = lane(uniform(w.random), 0) < 0.5
    cdef double chance = lane(uniform(w.random), 0), log_weight
    cdef vec threshold
    for l in range(w.L):
        old[l] = splat(w.s[l * w.length + site])
    propose_field(old, new, &threshold, w.L, w.coupling, w.random)
    if reverses:
        threshold = splat(log1p(-chance))
        for l in range(w.L):
            new[l] = -old[l]
    put_line(w, site, new)
    log_weight = from_scratch(w, False).logarithm
    if lane(threshold, 0) < log_weight - w.log_weight:
        w.log_weight = log_weight
        return True
    put_line(w, site, old)
    return False


cdef double run_block(Walk* w, int sweeps, int global_moves, bint measure) noexcept nogil:
    """A block starts from the field alone, so the bits do not depend on where the work is cut."""
    cdef double drift = 0.0
    cdef Determinant weight
    cdef int i, l
    w.is_mirrored = False
    for i in range(w.segments + 1):
        w.cuts[i] = i * w.L // w.segments
    for i in range(w.N):
        w.flips.moments[i] = 0.0
        for l in range(w.L):
            w.flips.moments[i] += w.s[l * w.length + i]
    weight = from_scratch(w, True)
    w.log_weight, w.flips.sign = weight.logarithm, weight.sign
    for i in range(sweeps):
        drift = max(drift, sweep(w, measure))
    measure_noted(&w.estimator)
    for i in range(global_moves):
        if move_globally(w) and measure:
            add_to(w.estimator.counters + <int> GLOBAL_ACCEPTED, 1.0)
    return drift


include "cluster_entry.pxi"
