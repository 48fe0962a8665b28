# Delayed updates of one spin's density matrix: rho = stored + sum over slots of u v^T.
#
# The lanes accept different flips. An update goes into the first slot that is still empty in all lanes that accept
# it, so the work of applying the slots follows the accepted flips, and not the proposed ones.

cdef struct Delayed:
    int N
    stride narrow
    vec* stored   # (N, narrow) by columns
    vec* columns  # (slots, narrow) the u
    vec* rows     # (slots, narrow) the v, times growth / r
    vec* u        # (N) column i of 1 - rho, for the site i of the present proposal
    vec* v        # (N) row i of rho


cdef inline void catch_up_sized(const Delayed* rho, int site, int pending) noexcept nogil:
    cdef stride narrow = rho.narrow
    cdef vec factors[MOST_PENDING]
    cdef const vec* stored = rho.stored
    cdef const vec* columns = rho.columns
    cdef const vec* rows = rho.rows
    cdef vec* u = rho.u
    cdef vec* v = rho.v
    cdef vec total
    cdef int i, k, N = rho.N
    for k in range(pending):
        factors[k] = rows[k * narrow + site]
    for i in range(N):
        total = -stored[site * narrow + i]
        for k in range(pending):
            total -= factors[k] * columns[k * narrow + i]
        u[i] = total
    u[site] += 1.0
    for k in range(pending):
        factors[k] = columns[k * narrow + site]
    for i in range(N):
        total = stored[i * narrow + site]
        for k in range(pending):
            total += factors[k] * rows[k * narrow + i]
        v[i] = total


cdef void catch_up(const Delayed* rho, int site, int pending) noexcept nogil:
    """Find u and v of this site. A count that the compiler knows keeps the factors in registers."""
    if pending == 0:
        catch_up_sized(rho, site, 0)
    elif pending == 1:
        catch_up_sized(rho, site, 1)
    elif pending == 2:
        catch_up_sized(rho, site, 2)
    elif pending == 3:
        catch_up_sized(rho, site, 3)
    elif pending == 4:
        catch_up_sized(rho, site, 4)
    elif pending == 5:
        catch_up_sized(rho, site, 5)
    elif pending == 6:
        catch_up_sized(rho, site, 6)
    elif pending == 7:
        catch_up_sized(rho, site, 7)
    elif pending == 8:
        catch_up_sized(rho, site, 8)
    else:
        catch_up_sized(rho, site, pending)


cdef inline void postpone(const Delayed* rho, int slot, bint is_new, vec accepted, vec step) noexcept nogil:
    """Put step u v^T into this slot. `accepted` is 1 or 0, and `step` is 0 with it."""
    cdef vec* column = rho.columns + slot * rho.narrow
    cdef vec* row = rho.rows + slot * rho.narrow
    cdef const vec* u = rho.u
    cdef const vec* v = rho.v
    cdef int i, N = rho.N
    if is_new:
        for i in range(N):
            column[i], row[i] = accepted * u[i], step * v[i]
    else:
        for i in range(N):
            column[i], row[i] = column[i] + accepted * u[i], row[i] + step * v[i]


cdef inline void apply_pending(const Delayed* rho, int pending) noexcept nogil:
    add_product(rho.stored, rho.narrow, strided(rho.rows, 1, rho.narrow), rho.columns, rho.narrow, rho.N, rho.N, pending)
