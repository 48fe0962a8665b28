# What all samplers of Ising fields share: the field of an isolated atom, which their global moves propose.

include "lanes.pxi"


cdef double log_proposal(double moment, int L, double coupling) noexcept nogil:
    """ln(1 + cosh(coupling * moment) / cosh(coupling)^L), without overflow."""
    cdef double x = fabs(coupling * moment)
    x += log1p(exp(-2 * x)) - log(2.0) - L * log(cosh(coupling))
    return max(x, 0.0) + log1p(exp(-fabs(x)))


cdef void propose_field(const vec* s, vec* trial, vec* threshold, int L, double coupling,
                        streams* random) noexcept nogil:
    """Draw a whole new field, as an isolated atom in a random one of its four states would.

    An empty or doubly occupied atom leaves the field unbiased; a singly occupied one polarises it by
    +-tanh(coupling). The move is accepted if ln(new weight / old weight) exceeds `threshold`.
    """
    cdef vec state = uniform(random), one = splat(1.0), old = splat(0.0), new = splat(0.0)
    cdef vec bias = splat(0.5 * tanh(coupling))
    cdef vec up = 0.5 + if_less(state, splat(0.5), if_less(state, splat(0.25), bias, -bias), splat(0.0))
    cdef int i, l
    for l in range(L):
        trial[l] = if_less(uniform(random), up, one, -one)
        old += s[l]
        new += trial[l]
    state = uniform(random)
    for i in range(LANES):
        set_lane(threshold, i, log1p(-lane(state, i)) + log_proposal(lane(new, i), L, coupling)
                 - log_proposal(lane(old, i), L, coupling))
