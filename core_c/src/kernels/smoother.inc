/* The smoother's arithmetic. Its matrices are too large for the first cache, and reading them bounds it. */

static TARGET void blend(rw_real *restrict out, const rw_real *const from[RW_BLENDED], const rw_real *weights,
                         size_t rows, size_t columns) {
    const rw_real a = weights[0], b = weights[1], c = weights[2], d = weights[3];
    for (size_t j = 0; j < columns; j++, out += RW_PADDED(rows))
        for (size_t i = 0, at = j * rows; i < rows; i++, at++)
            out[i] = a * from[0][at] + b * from[1][at] + c * from[2][at] + d * from[3][at];
}

static TARGET void set_products(rw_real *out, const rw_real *start, int sign, const rw_real *Mt,
                                const rw_real *v, size_t v_step, size_t count, size_t rows, size_t columns) {
    multiply((product){out, start, sign, dense(v, v_step), Mt, count, columns, rows});
}

static TARGET bool unpad(rw_real *out, const rw_real *start, rw_real sign, const rw_real *restrict padded,
                         size_t count, size_t columns) {
    size_t lost = 0;
    for (size_t k = 0; k < count; k++, out += columns, padded += RW_PADDED(columns)) {
        const rw_real *const first = start ? start + k * columns : NULL;
        for (size_t i = 0; i < columns; i++) {
            const rw_real sum = first ? first[i] + sign * padded[i] : padded[i];
            out[i] = sum;
            lost += sum - sum != 0;
        }
    }
    return !lost;
}

INLINE void advance_strip(vector *next, const vector *Mt, const rw_real *x, size_t n, size_t vectors,
                          bool from_the_end) {
    const size_t stride = RW_PADDED(n) / LANES;
    vector sums[STRIP_VECTORS];
    EACH(j, vectors) sums[j] = next[j];
    if (from_the_end)
        for (size_t k = n; k-- > 0;)
            EACH(j, vectors) sums[vectors - 1 - j] += x[k] * Mt[k * stride + vectors - 1 - j];
    else
        for (size_t k = 0; k < n; k++)
            EACH(j, vectors) sums[j] += x[k] * Mt[k * stride + j];
    EACH(j, vectors) next[j] = flushed(sums[j]);
}

static TARGET void advance(rw_real *next, const rw_real *Mt, const rw_real *x, size_t n, bool from_the_end) {
    const size_t strips = (vectors_in(n) + STRIP_VECTORS - 1) / STRIP_VECTORS;
    for (size_t i = 0; i < strips; i++) {
        const size_t first = (from_the_end ? strips - 1 - i : i) * STRIP_VECTORS;
#define ADVANCE(width)                                                                                       \
    advance_strip((vector *)next + first, (const vector *)Mt + first, x, n, width, from_the_end)
        FOR_WIDTH(vectors_in(n) - first, ADVANCE)
    }
}
