/* The linearised steps for filters whose rows fit one vector. Their time is all latency, so each size has its
 * own unrolled copy that keeps P in registers. The formulas are those of kernels.inc. */

#if VECTOR_BYTES >= 32
enum { MOST_STATES = LANES < 8 ? LANES : 8, MOST_CHANNELS = 4, STRIDE = RW_ROW_UNIT };

#define ROW(matrix, index) (*(vector *)((matrix) + (index)*STRIDE))

/* start + the sum of factors[k * step] rows[k], in two chains of half the latency. */
INLINE vector combined(vector start, const rw_real *factors, size_t step, const vector *rows, size_t count) {
    vector sums[2] = {start, -(vector){0}}; /* Adding -0 is no operation. */
    EACH(k, count) sums[count > 2 && k % 2] += factors[k * step] * rows[k];
    return sums[0] + sums[1];
}

/* A vector load would stall on values that a model has just stored one by one. */
INLINE vector gathered(const rw_real *values, size_t step, size_t count) {
    vector parts[LANES];
    EACH(i, count) parts[i] = values[i * step] - (vector){0};
    EACH(level, LEVELS) {
        const size_t half = (size_t)1 << level;
        EACH(i, count)
            if (i % (2 * half) == 0 && i + half < count)
                parts[i] = spliced(parts[i], parts[i + half], i + half);
    }
    return spliced(parts[0], (vector){0}, count);
}

/* Corrections that are not mild and sound are left to apply_gain. */
INLINE rw_correction correct_small(const rw_gaussian *g, const rw_real *y, size_t n, size_t m) {
    const rw_real *const C = g->C, *const R = g->R, *predicted = g->y_predicted;
    rw_real *const CP = g->CP, *const covariance = g->P;
    vector P[MOST_STATES], Ct[MOST_STATES], K[MOST_CHANNELS], S[MOST_CHANNELS], residue[MOST_CHANNELS];
    EACH(k, n) P[k] = ROW(covariance, k);
    EACH(i, m) ROW(CP, i) = K[i] = combined(-(vector){0}, C + i * n, 1, P, n);
    if (g->linear) {
        EACH(k, n) Ct[k] = ROW(g->Ct, k);
        ROW(g->residue, 0) = combined(ROW(predicted, 0), g->x, 1, Ct, n);
        predicted = g->residue;
    } else {
        EACH(k, n) Ct[k] = gathered(C + k, n, m);
    }
    EACH(i, m) ROW(g->S, i) = S[i] = combined(ROW(R, i), (const rw_real *)&K[i], 1, Ct, n);
    pivots p;
    bool used[MOST_CHANNELS], any = false;
    EACH(j, m) {
        const rw_real innovation = y[j] - predicted[j];
        any |= used[j] = judge_channel(g, j, innovation, S[j][j]);
        p.errors[j] = used[j] ? innovation : 0;
        EACH(i, m) p.shares[j][i] = S[j][i];
    }
    if (!any) return RW_CORRECTED;
    if (!find_pivots(&p, used, m)) return apply_gain(g);
    const vector before = diagonal_of(covariance, 0, n);
    vector x = ROW(g->x, 0), after = before;
    substitute(&p, K, residue, &x, &after, m);
    if (!is_mild(before, after) || !are_sound(x, after, ROW(g->max_variance, 0))) return apply_gain(g);
    ROW(g->x, 0) = x;
    EACH(k, n) {
        EACH(j, m) P[k] -= K[j][k] * residue[j];
        ROW(covariance, k) = P[k];
    }
    return RW_CORRECTED_AND_SOUND;
}

INLINE void propagate_small(const rw_gaussian *g, size_t n) {
    const rw_real *const A = g->A, *const Q = g->Q;
    rw_real *const covariance = g->P;
    vector P[MOST_STATES], turned[LANES];
    if (g->linear) {
        EACH(k, n) turned[k] = ROW(g->At, k);
        ROW(g->x, 0) = combined(ROW(g->x_next, 0), g->x, 1, turned, n);
    } else {
        ROW(g->x, 0) = gathered(g->x_next, 1, n);
        EACH(k, n) turned[k] = gathered(A + k, n, n);
    }
    vector PAt[MOST_STATES];
    EACH(i, n) PAt[i] = combined(-(vector){0}, covariance + i * STRIDE, 1, turned, n);
    READ_BACK(A);
    EACH(i, n) P[i] = combined(ROW(Q, i), A + i * n, 1, PAt, n);
    EACH(i, LANES) turned[i] = i < n ? P[i] : (vector){0};
    transpose(turned);
    EACH(i, n) ROW(covariance, i) = spliced(turned[i], P[i], i);
}

// clang-format off
#define FITTING(n) ((n) < MOST_STATES ? (n) : MOST_STATES)
#define CORRECT(n, m)                                                                                        \
    static TARGET rw_correction correct_##n##_##m(const rw_gaussian *g, const rw_real *y) {                  \
        return correct_small(g, y, FITTING(n), m);                                                           \
    }
#define STEPS(n)                                                                                             \
    CORRECT(n, 1) CORRECT(n, 2) CORRECT(n, 3) CORRECT(n, 4)                                                  \
    static TARGET void propagate_##n(const rw_gaussian *g) { propagate_small(g, FITTING(n)); }               \
    static TARGET bool is_sound_##n(const rw_gaussian *g) { return is_sound_at(g, FITTING(n)); }             \
    INLINE rw_steps steps_##n(size_t m) {                                                                    \
        return (rw_steps){m == 1   ? correct_##n##_1                                                         \
                          : m == 2 ? correct_##n##_2                                                         \
                          : m == 3 ? correct_##n##_3                                                         \
                          : m == 4 ? correct_##n##_4                                                         \
                                   : correct,                                                                \
                          propagate_##n, is_sound_##n};                                                      \
    }
#define EACH_SIZE(apply) apply(1) apply(2) apply(3) apply(4) apply(5) apply(6) apply(7) apply(8)
#define TAKE_IF_IT_FITS(size)                                                                                \
    if (size <= MOST_STATES && n == size) return steps_##size(m);
EACH_SIZE(STEPS)

static TARGET rw_steps steps_for(size_t n, size_t m) {
    EACH_SIZE(TAKE_IF_IT_FITS)
    return (rw_steps){correct, propagate, is_sound};
}
// clang-format on
#else
static rw_steps steps_for(size_t n, size_t m) {
    (void)n, (void)m;
    return (rw_steps){correct, propagate, is_sound};
}
#endif
