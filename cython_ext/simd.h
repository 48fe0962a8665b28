/* `vec` holds LANES doubles, such as one for each of so many Markov chains. Cython treats it as a double, and the C
   compiler turns the arithmetic into AVX-512, AVX2, SSE2 or NEON instructions. */
#pragma once
#include <math.h>
#include <stdint.h>
#if LANES > 2
#include <immintrin.h>
#endif

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Inlining is what lets loops over a constant number of poles unroll into registers. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

#define SIGN_BIT 0x8000000000000000ULL
#define splat(x) ((x) - (vec){0})
#define lane(v, i) ((v)[i])
#define set_lane(v, i, x) ((*(v))[i] = (x))
#define vabs(v) ((vec)((bits)(v) & ~SIGN_BIT))
#define vcopysign(v, s) ((vec)(((bits)(v) & ~SIGN_BIT) | ((bits)(s) & SIGN_BIT)))

static CYTHON_INLINE vec if_less(vec a, vec b, vec yes, vec no) {
    bits mask = (bits)(a < b);
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
}

/* The larger of the two, or b if one is NaN. */
static CYTHON_INLINE vec vmax(vec a, vec b) {
#if LANES == 8
    return _mm512_max_pd(a, b);
#elif LANES == 4
    return _mm256_max_pd(a, b);
#else
    return if_less(b, a, a, b);
#endif
}

/* Bit i says whether lane i is positive. */
static CYTHON_INLINE int lanes_above_zero(vec v) {
    int mask = 0;
    for (int i = 0; i < LANES; i++) mask |= (v[i] > 0) << i;
    return mask;
}

#define assume(fact) do { if (!(fact)) __builtin_unreachable(); } while (0)

/* Keeps the compiler from loading a factor anew for each product. */
static CYTHON_INLINE vec in_register(vec v) {
#if LANES > 2
    __asm__("" : "+v"(v));
#endif
    return v;
}

static CYTHON_INLINE vec vsqrt(vec v) {
    vec root;
    for (int i = 0; i < LANES; i++) root[i] = sqrt(v[i]);
    return root;
}

/* One xoshiro256+ stream per lane. */
typedef struct { bits word[4]; } streams;

static CYTHON_INLINE void load_streams(streams *r, const uint64_t *state) {
    for (int i = 0; i < 4 * LANES; i++) r->word[i % 4][i / 4] = state[i];
}

static CYTHON_INLINE void store_streams(const streams *r, uint64_t *state) {
    for (int i = 0; i < 4 * LANES; i++) state[i] = r->word[i % 4][i / 4];
}

static CYTHON_INLINE vec uniform(streams *r) {
    bits a = r->word[0], b = r->word[1], c = r->word[2] ^ a, d = r->word[3] ^ b;
    bits output = a + r->word[3];
    r->word[0] = a ^ d;
    r->word[1] = b ^ c;
    r->word[2] = c ^ (b << 17);
    r->word[3] = (d << 45) | (d >> 19);
    return (vec)((output >> 12) | 0x3FF0000000000000ULL) - 1.0;
}
