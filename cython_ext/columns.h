/* What a matrix stored by columns needs across the lanes of a `vec`, which here hold neighbouring rows. */
#include "simd.h"

/* Transpose LANES x LANES entries. The steps between the vectors count doubles. */
static CYTHON_INLINE void transpose_square(double *target, Py_ssize_t target_step, const double *source,
                                           Py_ssize_t source_step) {
    vec in[LANES], out[LANES];
    for (int i = 0; i < LANES; i++) in[i] = *(const vec *)(source + i * source_step);
#if LANES == 8
    vec pairs[8], quarters[8];
    for (int i = 0; i < 4; i++) {
        pairs[i] = _mm512_unpacklo_pd(in[2 * i], in[2 * i + 1]);
        pairs[4 + i] = _mm512_unpackhi_pd(in[2 * i], in[2 * i + 1]);
    }
    for (int i = 0; i < 4; i++) {
        quarters[i] = _mm512_shuffle_f64x2(pairs[2 * i], pairs[2 * i + 1], 0x88);
        quarters[4 + i] = _mm512_shuffle_f64x2(pairs[2 * i], pairs[2 * i + 1], 0xDD);
    }
    for (int i = 0; i < 4; i++) {
        out[i] = _mm512_shuffle_f64x2(quarters[2 * i], quarters[2 * i + 1], 0x88);
        out[4 + i] = _mm512_shuffle_f64x2(quarters[2 * i], quarters[2 * i + 1], 0xDD);
    }
#elif LANES == 4
    vec pairs[4];
    for (int i = 0; i < 2; i++) {
        pairs[i] = _mm256_unpacklo_pd(in[2 * i], in[2 * i + 1]);
        pairs[2 + i] = _mm256_unpackhi_pd(in[2 * i], in[2 * i + 1]);
    }
    for (int i = 0; i < 2; i++) {
        out[i] = _mm256_permute2f128_pd(pairs[2 * i], pairs[2 * i + 1], 0x20);
        out[2 + i] = _mm256_permute2f128_pd(pairs[2 * i], pairs[2 * i + 1], 0x31);
    }
#else
    out[0] = (vec){in[0][0], in[1][0]};
    out[1] = (vec){in[0][1], in[1][1]};
#endif
    for (int i = 0; i < LANES; i++) *(vec *)(target + i * target_step) = out[i];
}

static CYTHON_INLINE double largest_lane(vec v) {
#if LANES == 8
    return _mm512_reduce_max_pd(v);
#else
    double largest = v[0];
    for (int i = 1; i < LANES; i++) largest = v[i] > largest ? v[i] : largest;
    return largest;
#endif
}

static CYTHON_INLINE double sum_of_lanes(vec v) {
    double total = v[0];
    for (int i = 1; i < LANES; i++) total += v[i];
    return total;
}

#define PLACE_BITS 0xFFFULL /* enough for twice the sites of the largest cluster */

/* The place of the entry of largest size, among those of `count` vectors. Each entry carries its place in its last
   bits, so the largest is only found to a part in 1e12. */
static CYTHON_INLINE int place_of_largest(const vec *entries, int count) {
    bits places;
    vec largest = {0};
    for (int i = 0; i < LANES; i++) places[i] = i;
    for (int i = 0; i < count; i++, places += LANES)
        largest = vmax((vec)(((bits)entries[i] & ~(SIGN_BIT | PLACE_BITS)) | places), largest);
    union { double value; uint64_t word; } found = {largest_lane(largest)};
    return found.word & PLACE_BITS;
}
