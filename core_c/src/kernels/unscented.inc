/* The arithmetic of the unscented filters. Points are rows: the mean, then a pair for each state. */

/* root' root = P, with root upper triangular. A state that the earlier ones fix exactly gets a zero row.
 * Returns false if P is indefinite. */
INLINE bool factorise(rw_real *root, const rw_real *P, size_t n) {
    const size_t stride = RW_PADDED(n), vectors = vectors_in(n);
    const rw_real rounding = 8 * (rw_real)n * RW_EPSILON;
    for (size_t j = 0; j < n; j++) {
        rw_real *row = root + j * stride;
        const rw_real variance = P[j * stride + j];
        for (size_t v = j / LANES; v < vectors; v++) {
            vector sum = ((const vector *)(P + j * stride))[v];
            for (size_t k = 0; k < j; k++) sum -= root[k * stride + j] * ((vector *)(root + k * stride))[v];
            ((vector *)row)[v] = sum;
        }
        const rw_real pivot = row[j];
        if (pivot < -rw_sqrt(RW_EPSILON) * rw_abs(variance)) return false;
        const rw_real scale = pivot > rounding * variance ? 1 / rw_sqrt(pivot) : 0;
        vector *diagonal = (vector *)row + j / LANES;
        *diagonal *= scale * from_lane(j % LANES);
        for (size_t v = j / LANES + 1; v < vectors; v++) ((vector *)row)[v] *= scale;
    }
    return true;
}

/* NaN stays NaN, so that a lost estimate is noticed. */
INLINE void keep_within_bounds(const rw_sigma_points *s, rw_real *rows, size_t count, size_t n) {
    const rw_real *restrict lower = s->lower, *restrict upper = s->upper;
    for (size_t i = 0; s->bounded && i < count; i++) {
        rw_real *restrict x = rows + i * RW_PADDED(n);
        for (size_t j = 0; j < n; j++) {
            const rw_real raised = x[j] < lower[j] ? lower[j] : x[j];
            x[j] = raised > upper[j] ? upper[j] : raised;
        }
    }
}

/* Shortens a pair's steps, along `direction` and against it, to the same length within the bounds.
 * A point with room keeps one deviation, or else an estimate on its bound could never leave it. */
INLINE void shorten_steps(const rw_sigma_points *s, const rw_real *x, const rw_real *direction, size_t first,
                          size_t n, rw_real steps[2]) {
    for (size_t j = first; j < n; j++) {
        const rw_real length = rw_abs(direction[j]), room[2] = {s->upper[j] - x[j], x[j] - s->lower[j]};
        const bool falls = direction[j] < 0;
        if (steps[0] * length > room[falls]) steps[0] = room[falls] / length;
        if (steps[1] * length > room[!falls]) steps[1] = room[!falls] / length;
    }
    const bool longer = steps[1] > steps[0];
    const rw_real most = steps[!longer] > 1 ? steps[!longer] : 1;
    if (steps[longer] > most) steps[longer] = most;
}

/* The weights are linear in the steps: they sum to one, and a full step weighs 1 / (2 (n + kappa)). */
static TARGET bool draw_points(const rw_gaussian *g, const rw_sigma_points *s) {
    const size_t n = g->n, stride = RW_PADDED(n);
    if (!factorise(s->root, g->P, n)) return false;
    const rw_real spread = (rw_real)n + s->kappa, full_step = rw_sqrt(spread);
    rw_real *const shortfalls = s->weights, total = shortfalls[0] = full_step;
    keep_within_bounds(s, g->x, 1, n);
    set_scaled(s->x, 1, g->x, n);
    for (size_t j = 0; j < n; j++) {
        const rw_real *direction = s->root + j * stride;
        rw_real steps[2] = {full_step, full_step}, *pair = s->x + (2 * j + 1) * stride;
        if (s->bounded) shorten_steps(s, g->x, direction, j, n, steps);
        set_sum(pair, g->x, steps[0], direction, n);
        set_sum(pair + stride, g->x, -steps[1], direction, n);
        shortfalls[2 * j + 1] = full_step - steps[0];
        shortfalls[2 * j + 2] = full_step - steps[1];
        const rw_real shortfall = shortfalls[2 * j + 1] + shortfalls[2 * j + 2];
        if (shortfall > 0) keep_within_bounds(s, pair, 2, n); /* against rounding */
        total += shortfall;
    }
    const rw_real full_weight = 1 / (2 * spread), slope = (2 * s->kappa - 1) * full_weight / total;
    for (size_t i = 0; i < s->count; i++) s->weights[i] = full_weight + slope * shortfalls[i];
    return true;
}

/* Takes the weighted mean out of the rows. Summing about the first row keeps the digits of a small spread. */
INLINE void centre(const rw_sigma_points *s, rw_real *mean, rw_real *rows, size_t columns) {
    const size_t stride = RW_PADDED(columns) / LANES, count = s->count;
    const rw_real *const weights = s->weights;
    for (size_t v = 0; v < vectors_in(columns); v++) {
        vector *column = (vector *)rows + v, *weighted = (vector *)s->weighted + v;
        vector first = column[0], odd = {0}, even = {0};
        for (size_t i = 1; i < count; i += 2) {
            odd += weights[i] * (column[i * stride] - first);
            even += weights[i + 1] * (column[(i + 1) * stride] - first);
        }
        const vector middle = ((vector *)mean)[v] = first + (odd + even);
        for (size_t i = 0; i < count; i++) weighted[i * stride] = weights[i] * (column[i * stride] -= middle);
    }
}

/* x and P become the mean and covariance of the rows, once they are within the bounds, with `noise` added. */
INLINE void take_moments(const rw_gaussian *g, const rw_sigma_points *s, rw_real *rows,
                         const rw_real *noise) {
    const size_t n = g->n;
    keep_within_bounds(s, rows, s->count, n);
    centre(s, g->x, rows, n);
    keep_within_bounds(s, g->x, 1, n); /* against a negative weight */
    multiply_upper((product){g->P, noise, 1, transposed(s->weighted, n), rows, n, s->count, n});
}

/* Each point moves by K (y - its own prediction), and P is their covariance plus K R K':
 * the Joseph form, with the points in place of a Jacobian. */
static TARGET rw_correction correct_points(const rw_gaussian *g, const rw_sigma_points *s, const rw_real *y) {
    const size_t n = g->n, m = g->m, count = s->count, ms = RW_PADDED(m);
    centre(s, g->innovation, s->y, m);
    for (size_t j = 0; j < m; j++) {
        if (!isfinite(g->innovation[j]))
            for (size_t i = 0; i < count; i++) s->y[i * ms + j] = s->weighted[i * ms + j] = 0;
        g->innovation[j] = y[j] - g->innovation[j];
    }
    const factor weighted = transposed(s->weighted, m);
    multiply((product){g->S, g->R, 1, weighted, s->y, m, count, m});
    if (!judge_channels(g, m)) return RW_CORRECTED;
    for (size_t i = 0; i < count; i++)
        set_sum(s->next + i * RW_PADDED(n), s->x + i * RW_PADDED(n), -1, g->x, n);
    multiply((product){g->CP, NULL, 1, weighted, s->next, m, count, n});
    const rw_correction result = solve_gain(g, n, m);
    if (result == RW_INDEFINITE) return result;
    for (size_t i = 0; i < count; i++) add_scaled(s->y + i * ms, -1, g->innovation_applied, m);
    multiply((product){s->x, s->x, -1, plain(s->y, m), g->Kt, count, m, n});
    multiply((product){g->residue, NULL, 1, plain(g->R, m), g->Kt, m, m, n});
    multiply_upper((product){g->P, NULL, 1, transposed(g->Kt, n), g->residue, n, m, n});
    take_moments(g, s, s->x, g->P);
    mirror(g->P, n);
    return result;
}

static TARGET void propagate_points(const rw_gaussian *g, const rw_sigma_points *s) {
    take_moments(g, s, s->next, g->Q);
    mirror(g->P, g->n);
}
