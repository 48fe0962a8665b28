# Gaussian elimination of matrices whose entries are `vec`s, so that each lane has a matrix of its own.

include "lane_products.pxi"

cdef struct Determinant:
    vec logarithm  # of the absolute value
    vec sign


cdef inline vec at_places(const vec* vector, const int* places) noexcept nogil:
    """Return each lane's entry at that lane's place."""
    cdef vec gathered = splat(0.0)
    cdef int i
    for i in range(LANES):
        set_lane(&gathered, i, lane(vector[places[i]], i))
    return gathered


cdef inline vec normalise_on_pivot(vec* vector, int length, int candidates, int* places) noexcept nogil:
    """Divide the vector by the largest of its first `candidates` entries. Return that, and note its place."""
    cdef vec largest = splat(0.0), place = splat(0.0), index = splat(0.0), size, pivot, inverse
    cdef int i
    for i in range(candidates):
        size = vabs(vector[i])
        place = if_less(largest, size, index, place)
        largest = vmax(largest, size)
        index += 1.0
    for i in range(LANES):
        places[i] = <int> lane(place, i)
    pivot = at_places(vector, places)
    inverse = splat(1.0) / pivot
    for i in range(length):
        vector[i] *= inverse
    # An exact 1 leaves exact zeros in the other vectors, so no place is chosen twice.
    for i in range(LANES):
        set_lane(vector + places[i], i, 1.0)
    return pivot


cdef Determinant eliminate(vec* vectors, stride step, int count, int length, int pivots, int candidates, int panel,
                           int* places, vec* factors) noexcept nogil:
    """Clear one place of all later vectors with each of the first `pivots`, and return the product of the pivots.

    Nothing is swapped, since the lanes would differ: `places`, shaped (pivots, LANES), gets the places instead.
    The vectors are taken `panel` at a time. `factors` is workspace of count * panel entries.
    """
    cdef Determinant product
    cdef vec of_panel, factor
    cdef vec* own
    cdef vec* other
    cdef int first = 0, last, b, j, i
    product.logarithm, product.sign = splat(0.0), splat(1.0)
    while first < pivots:
        last = min(first + panel, pivots)
        of_panel = splat(1.0)
        for b in range(first, last):
            own = vectors + b * step
            of_panel *= normalise_on_pivot(own, length, candidates, places + b * LANES)
            for j in range(first, last):
                if j != b:
                    other = vectors + j * step
                    factor = at_places(other, places + b * LANES)
                    for i in range(length):
                        other[i] -= factor * own[i]
        for j in range(last, count):
            for b in range(first, last):
                factors[(j - last) * panel + b - first] = -at_places(vectors + j * step, places + b * LANES)
        add_product(vectors + last * step, step, strided(factors, panel, 1), vectors + first * step, step,
                    count - last, length, last - first)
        product.sign *= vcopysign(splat(1.0), of_panel)
        for i in range(LANES):
            set_lane(&of_panel, i, log(fabs(lane(of_panel, i))))
        product.logarithm += of_panel
        first = last
    return product


cdef vec parity(int* places, int count) noexcept nogil:
    """Return the sign of each lane's permutation, which this sorts."""
    cdef vec sign = splat(1.0)
    cdef int i, b, target
    for i in range(LANES):
        for b in range(count):
            target = places[b * LANES + i]
            # The second test ends the loop if NaNs have made the places no permutation.
            while target != b and places[target * LANES + i] != target:
                places[b * LANES + i] = places[target * LANES + i]
                places[target * LANES + i] = target
                set_lane(&sign, i, -lane(sign, i))
                target = places[b * LANES + i]
    return sign
