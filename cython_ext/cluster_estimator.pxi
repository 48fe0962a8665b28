# The measurements of determinant QMC. `layout` in cluster_entry.pxi orders the parts of a chain's sums.
#
# The quantities are the sign, the double occupancy, and g(R) = <c+_i c_i+R> per spin for each displacement R. Each is
# a sum over sites, and a site's term is averaged over both values of that site's spin, with their weights. That
# removes the poles of rho at the zeros of the weight, which would give the plain estimator an infinite variance.
#
# All this needs only the entries of rho between near sites. They are noted slice by slice, one in each lane of a
# `vec`, and measured together when the lanes are full.

cdef enum:
    SIGN, PAIRS, FIRST_DISPLACEMENT

cdef enum:
    ACCEPTED, GLOBAL_ACCEPTED, DRIFT, POLARISATION, MIDWAY_PAIRS, COUNTERS

cdef enum:
    BALANCES = 6


cdef struct Estimator:
    int N, size, displacements, links, neighbours, triples
    int noted                # the lanes that are in use
    double cosh, sinh        # of the coupling
    double per_slice, per_polarisation  # 1 / L, and 1 / tanh(coupling)
    # A link leads from each site to a partner. The first is zero, and displacement r has links 2r - 1 and, reversed, 2r.
    const int* partner       # (links, N)
    const int* neighbour     # (neighbours) the links of the strong bonds
    const int* triple        # (triples, 5) as in hallmpi/cluster/kernel_tables.py
    const double* strength   # (triples)
    const double* link_sign  # (links, N) -1 across an antiperiodic boundary
    const double* twist      # (2) +-1 for each axis
    int* link_entry          # (links, N) its place in rho
    vec* near                # (links, N, 2) rho from a site to its partner, for each spin
    vec* field               # (N, 2) the spin of each site, and its moment
    vec* weight              # (2) how many slices a lane stands for, and its sign
    vec* sums                # all of these parts, to be added up over the lanes:
    vec* recycled            # (quantities) for each site and slice
    vec* plain               # (quantities) after each segment
    vec* with_number         # (quantities) the same, times the excess number of electrons
    vec* flows               # (quantities) control variates
    vec* balances            # (BALANCES) control variates
    vec* minors              # (kinds_of_minor) control variates
    vec* counters            # (COUNTERS)
    vec* correlation         # (N) g(R) for all R, after each segment


cdef inline void add_to(vec* total, double value) noexcept nogil:
    (<double*> total)[0] += value


cdef inline const vec* near(const Estimator* e, int link, int site) noexcept nogil:
    return e.near + 2 * (link * e.N + site)


cdef inline const vec* near_partner(const Estimator* e, int link, int first_link, int site) noexcept nogil:
    """Return rho along `link`, from the partner that `first_link` leads to."""
    return near(e, link, e.partner[first_link * e.N + site])


include "cluster_variates.pxi"


cdef inline void measure_site(const Estimator* e, int site) noexcept nogil:
    """Add the mean of this site's terms over both values of its spin. 4 N g(R) is added N times, to count as one site."""
    cdef const vec* density = near(e, 0, site)
    cdef vec s = e.field[2 * site], sign = e.weight[0] * e.weight[1]
    cdef vec growth[2]
    cdef vec ratios[2]
    cdef vec change[2]
    cdef int spin, r
    for spin in range(2):
        growth[spin] = 2 * e.sinh * (e.sinh - (1 - 2 * spin) * e.cosh * s)
        ratios[spin] = 1.0 + growth[spin] * density[spin]
    cdef vec ratio = ratios[0] * ratios[1], size = vabs(ratio), share = splat(1.0) / (1.0 + size)
    cdef vec stay = sign * share, both = stay * (1.0 + ratio)
    # A rate of flips that obeys detailed balance carries no net flow of anything. This one dies out near a pole.
    cdef vec damping = size * share * share, sign_flow = stay * (ratio - size)
    cdef vec pairs = density[0] * density[1], present, moved, outgoing, incoming
    cdef double half_the_sites = 0.5 * e.N  # each entry is seen from both of its ends
    e.recycled[<int> SIGN] += both
    e.flows[<int> SIGN] += damping * sign_flow
    # A doubly occupied site does not feel its spin.
    e.recycled[<int> PAIRS] += 2.0 * stay * pairs
    e.flows[<int> PAIRS] += damping * stay * pairs * (1.0 - size)
    for spin in range(2):
        # The ratio times growth / ratios[spin], in a form without a pole.
        change[spin] = stay * growth[spin] * ratios[1 - spin]
    for r in range(e.displacements):
        present, moved = splat(0.0), splat(0.0)
        for spin in range(2):
            if r == 0:
                outgoing = incoming = 2.0 * density[spin]
                moved += change[spin] * outgoing
            else:
                outgoing = near(e, 2 * r - 1, site)[spin] + near(e, 2 * r, site)[spin]
                incoming = near_partner(e, 2 * r, 2 * r - 1, site)[spin] + near_partner(e, 2 * r - 1, 2 * r, site)[spin]
            present += outgoing + incoming
            moved += change[spin] * (outgoing - density[spin] * (outgoing + incoming))
        e.recycled[FIRST_DISPLACEMENT + r] += half_the_sites * (both * present + moved)
        e.flows[FIRST_DISPLACEMENT + r] += half_the_sites * damping * (sign_flow * present + moved)
    measure_balance(e, site, size, share)


cdef void measure_noted(Estimator* estimator) noexcept nogil:
    # A `vec` may alias anything, so the compiler would read the fields of the original anew after each store.
    cdef Estimator e = estimator[0]
    cdef int site
    if not e.noted:
        return
    for site in range(e.N):
        measure_site(&e, site)
    measure_spin_symmetry(&e)
    e.weight[0], estimator.noted = splat(0.0), 0


cdef void note_slice(Estimator* e, const Flips* f, double slices) noexcept nogil:
    """Measure the slice that has just been swept, in the name of so many."""
    cdef double* target = <double*> e.near + e.noted
    cdef double* field = <double*> e.field + e.noted
    cdef const double* up = f.rho[0].at
    cdef const double* down = f.rho[1].at
    cdef double sign
    cdef stride i, place
    for i in range(e.links * e.N):
        place, sign = e.link_entry[i], e.link_sign[i]
        target[2 * i * LANES], target[(2 * i + 1) * LANES] = sign * up[place], sign * down[place]
    for i in range(e.N):
        field[2 * i * LANES], field[(2 * i + 1) * LANES] = f.spins[i], f.moments[i]
    set_lane(e.weight, e.noted, slices)
    set_lane(e.weight + 1, e.noted, f.sign)
    e.noted += 1
    if e.noted == LANES:
        measure_noted(e)


cdef void measure_polarisation(const Estimator* e, const double* moments) noexcept nogil:
    """The square of the mean field is 1 in an ordered start, and the slowest thing to forget it."""
    cdef double total = 0.0
    cdef int i
    for i in range(e.N):
        total += moments[i]
    total *= e.per_slice / e.N
    add_to(e.counters + <int> POLARISATION, total * total)
