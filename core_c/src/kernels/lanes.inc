/* What is done within one vector, and the same on a scalar. */

#ifdef VECTOR_BYTES
/* A whole number in each lane. A comparison gives -1 where it holds, and else 0. */
#ifdef RW_FLOAT32
typedef int32_t integers __attribute__((vector_size(VECTOR_BYTES)));
#else
typedef int64_t integers __attribute__((vector_size(VECTOR_BYTES)));
#endif

enum { LEVELS = (LANES >= 2) + (LANES >= 4) + (LANES >= 8) + (LANES >= 16) };

INLINE integers lane_numbers(void) {
    integers numbers = {0};
    UNROLL for (int i = 0; i < LANES; i++) numbers[i] = i;
    return numbers;
}

/* Lane i takes lane places[i] of a and b laid end to end. */
INLINE vector shuffled(vector a, vector b, integers places) {
#ifdef __clang__
    vector result = a;
    UNROLL for (int i = 0; i < LANES; i++) result[i] = (places[i] < LANES ? a : b)[places[i] % LANES];
    return result;
#else
    return __builtin_shuffle(a, b, places);
#endif
}

/* a before `lane`, and b from it on. */
INLINE vector spliced(vector a, vector b, size_t lane) {
    const integers later = lane_numbers() >= (int)lane;
    return (vector)(((integers)a & ~later) | ((integers)b & later));
}

/* False for NaN. */
INLINE bool all_at_least(vector values, vector limits) {
#if VECTOR_BYTES == 64 && defined(RW_FLOAT32)
    return !_mm512_cmp_ps_mask(values, limits, _CMP_NGE_UQ);
#elif VECTOR_BYTES == 64
    return !_mm512_cmp_pd_mask(values, limits, _CMP_NGE_UQ);
#elif VECTOR_BYTES == 32
    return !_mm256_movemask_epi8((__m256i) ~(values >= limits));
#else
    const integers holds = values >= limits;
    bool all = true;
    EACH(i, LANES) all &= holds[i] != 0;
    return all;
#endif
}

INLINE void transpose(vector rows[LANES]) {
    const integers lane = lane_numbers();
    EACH(level, LEVELS) {
        const int step = 1 << level;
        const integers places = lane + (((lane & step) != 0) & (LANES - step));
        UNROLL for (int i = 0; i < LANES; i++) {
            if (i & step) continue;
            const vector a = rows[i], b = rows[i + step];
            rows[i] = shuffled(a, b, places);
            rows[i + step] = shuffled(a, b, places + step);
        }
    }
}

/* The row's vector `index`, with each element i replaced by i ^ 1. */
INLINE vector partners(const rw_real *row, size_t index, size_t columns) {
    (void)columns; /* the padding stands in for a missing partner */
    const vector own = ((const vector *)row)[index];
    return shuffled(own, own, lane_numbers() ^ 1);
}

INLINE vector flushed(vector values) {
    const integers tiny = (values < RW_NEGLIGIBLE) & (values > -RW_NEGLIGIBLE);
    return (vector)(~tiny & (integers)values);
}

INLINE rw_real sum_of_lanes(vector values) {
    EACH(level, LEVELS) values += shuffled(values, values, lane_numbers() ^ (1 << level));
    return values[0];
}

INLINE rw_real lane_of(vector values, size_t lane) { return values[lane]; }
#else
INLINE bool all_at_least(vector value, vector limit) { return value >= limit; }
INLINE rw_real lane_of(vector value, size_t lane) { return lane ? 0 : value; }
INLINE vector spliced(vector a, vector b, size_t lane) { return lane ? a : b; }
INLINE void transpose(vector rows[LANES]) { (void)rows; }
INLINE vector partners(const rw_real *row, size_t index, size_t columns) {
    return (index ^ 1) < columns ? row[index ^ 1] : 0;
}
INLINE vector flushed(vector value) { return rw_abs(value) < RW_NEGLIGIBLE ? 0 : value; }
INLINE rw_real sum_of_lanes(vector value) { return value; }
#endif

/* The diagonal's vector `index`. */
INLINE vector diagonal_of(const rw_real *P, size_t index, size_t n) {
    const size_t stride = RW_PADDED(n) / LANES, top = index * LANES;
    const vector *square = (const vector *)P + top * stride + index;
    vector diagonal = square[0];
    EACH(i, LANES - 1) {
        if (top + i + 1 >= n) break;
        square += stride;
        OPAQUE(square);
        diagonal = spliced(diagonal, *square, i + 1);
    }
    return diagonal;
}

/* The square with this corner, of which `columns` exist, and its mirror image become M + M' + Q. */
INLINE void fold_square(vector *M, const vector *Q, size_t stride, size_t top, size_t left, size_t columns) {
    const size_t above = top * stride + left / LANES, below = left * stride + top / LANES;
    vector own[LANES], turned[LANES];
    size_t at = 0;
    EACH(i, LANES) {
        OPAQUE(at);
        own[i] = turned[i] = (vector){0};
        if (left == top && i < columns) turned[i] = own[i] = M[above + at] + Q[above + at] / 2;
        if (left > top) own[i] = M[above + at] + Q[above + at];
        if (left > top && i < columns) turned[i] = M[below + at];
        at += stride;
    }
    transpose(turned);
    at = 0;
    EACH(i, LANES) {
        OPAQUE(at);
        turned[i] += own[i];
        if (left > top || i < columns) M[above + at] = turned[i];
        at += stride;
    }
    if (left == top) return;
    transpose(turned);
    at = 0;
    EACH(i, LANES) {
        OPAQUE(at);
        if (i < columns) M[below + at] = turned[i];
        at += stride;
    }
}

/* M = M + M' + Q, exactly symmetric. */
static TARGET void fold(rw_real *M, const rw_real *Q, size_t n) {
    const size_t stride = RW_PADDED(n) / LANES;
    for (size_t top = 0; top < n; top += LANES) {
        size_t left = top;
        for (; left + LANES <= n; left += LANES)
            fold_square((vector *)M, (const vector *)Q, stride, top, left, LANES);
        if (left < n) fold_square((vector *)M, (const vector *)Q, stride, top, left, n - left);
    }
}

/* The square with this corner onto its mirror image, of which `rows` exist. */
INLINE void mirror_square(vector *P, size_t stride, size_t top, size_t left, size_t rows) {
    const vector *from = P + top * stride + left / LANES;
    vector own[LANES], turned[LANES], *to = P + left * stride + top / LANES;
    size_t at = 0;
    EACH(i, LANES) {
        OPAQUE(at);
        turned[i] = own[i] = i < rows || left > top ? from[at] : (vector){0};
        at += stride;
    }
    transpose(turned);
    if (left == top)
        EACH(i, LANES) turned[i] = spliced(turned[i], own[i], i);
    at = 0;
    EACH(i, LANES) {
        OPAQUE(at);
        if (i < rows) to[at] = turned[i];
        at += stride;
    }
}

/* Copies the upper triangle onto the lower. */
static TARGET void mirror(rw_real *P, size_t n) {
    const size_t stride = RW_PADDED(n) / LANES;
    for (size_t top = 0; top < n; top += LANES) {
        size_t left = top;
        for (; left + LANES <= n; left += LANES) mirror_square((vector *)P, stride, top, left, LANES);
        if (left < n) mirror_square((vector *)P, stride, top, left, n - left);
    }
}
