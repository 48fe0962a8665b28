/* out += factor * sum_k coefficients[k * stride] * vectors[k * stride + :], on a length that is a multiple of 8.
   A call to dgemv costs more than the arithmetic here. The loader picks the widest clone that the CPU runs. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((target_clones("avx512f", "fma", "default")))
#endif
static void combine(double *restrict out, const double *restrict vectors, const double *restrict coefficients,
                    double factor, int count, int length, int stride) {
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        const double *v = vectors + k * stride, *c = coefficients + k * stride;
        double c0 = factor * c[0], c1 = factor * c[stride], c2 = factor * c[2 * stride], c3 = factor * c[3 * stride];
        for (int i = 0; i < (length & ~7); i++)
            out[i] = out[i] + c0 * v[i] + c1 * v[stride + i] + c2 * v[2 * stride + i] + c3 * v[3 * stride + i];
    }
    for (; k < count; k++) {
        double c0 = factor * coefficients[k * stride];
        for (int i = 0; i < (length & ~7); i++) out[i] += c0 * vectors[k * stride + i];
    }
}
