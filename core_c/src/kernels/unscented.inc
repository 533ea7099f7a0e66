/* The arithmetic of the unscented filters. Points are rows: the mean, then a pair for each state. */

/* The rows from `top` on of P's column of vectors `v`, less what the rows of root above them explain. */
INLINE void take_square(vector square[LANES], const rw_real *root, const rw_real *P, size_t top, size_t v,
                        size_t n) {
    const size_t stride = RW_PADDED(n);
    EACH(i, LANES) square[i] = top + i < n ? ((const vector *)(P + (top + i) * stride))[v] : (vector){0};
    for (const rw_real *row = root; row < root + top * stride; row += stride)
        EACH(i, LANES) square[i] -= row[top + i] * ((const vector *)row)[v];
}

/* root' root = P, with root upper triangular, a square of vectors at a time. The pivots wait only for each
 * other's division, not for the roots. A state that the earlier ones fix exactly gets a zero row.
 * Returns false if P is indefinite. */
static TARGET bool factorise(rw_real *root, const rw_real *P, size_t n) {
    const size_t stride = RW_PADDED(n) / LANES;
    const rw_real rounding = 8 * (rw_real)n * RW_EPSILON;
    for (size_t top = 0; top < n; top += LANES) {
        vector square[LANES], shares[LANES], *const rows = (vector *)root + top * stride;
        rw_real scales[LANES];
        take_square(square, root, P, top, top / LANES, n);
        rw_real pivot = lane_of(square[0], 0);
        EACH(j, LANES) {
            const rw_real variance = top + j < n ? P[(top + j) * (RW_PADDED(n) + 1)] : 0;
            rw_real inverse = 0;
            if (USUALLY(pivot > rounding * variance + RW_SMALLEST)) inverse = 1 / pivot;
            else if (pivot < -rw_sqrt(RW_EPSILON) * rw_abs(variance)) return false;
            const size_t next = (j + 1) % LANES;
            pivot =
                lane_of(square[next], next) - lane_of(square[j], next) * (inverse * lane_of(square[j], next));
            shares[j] = inverse * square[j];
            EACH(i, LANES)
                if (i > j) square[i] -= lane_of(square[j], i) * shares[j];
            scales[j] = inverse;
        }
        EACH(j, LANES) {
            scales[j] = rw_sqrt(scales[j]);
            if (top + j < n) rows[j * stride + top / LANES] = spliced((vector){0}, scales[j] * square[j], j);
        }
        for (size_t v = top / LANES + 1; v < vectors_in(n); v++) {
            take_square(square, root, P, top, v, n);
            READ_BACK(shares);
            EACH(j, LANES) {
                EACH(i, LANES)
                    if (i > j) square[i] -= ((const rw_real *)shares)[j * LANES + i] * square[j];
                rows[j * stride + v] = scales[j] * square[j];
            }
        }
    }
    return true;
}

/* NaN stays NaN, so that a lost estimate is noticed. */
INLINE void keep_within_bounds(const rw_sigma_points *s, rw_real *rows, size_t count, size_t n) {
    const rw_real *restrict lower = s->lower, *restrict upper = s->upper;
    for (size_t i = 0; s->bounded && i < count; i++) {
        rw_real *restrict x = rows + i * RW_PADDED(n);
        for (size_t j = 0; j < s->bounded; j++) {
            const rw_real raised = x[j] < lower[j] ? lower[j] : x[j];
            x[j] = raised > upper[j] ? upper[j] : raised;
        }
    }
}

/* Shortens a pair's steps, along `direction` and against it, to the same length within the bounds.
 * A point with room keeps one deviation, or else an estimate on its bound could never leave it. */
INLINE void shorten_steps(const rw_sigma_points *s, const rw_real *x, const rw_real *direction, size_t first,
                          rw_real steps[2]) {
    for (size_t j = first; j < s->bounded; j++) {
        const rw_real length = rw_abs(direction[j]), room[2] = {s->upper[j] - x[j], x[j] - s->lower[j]};
        const bool falls = direction[j] < 0;
        if (steps[0] * length > room[falls]) steps[0] = room[falls] / length;
        if (steps[1] * length > room[!falls]) steps[1] = room[!falls] / length;
    }
    const bool longer = steps[1] > steps[0];
    const rw_real most = steps[!longer] > 1 ? steps[!longer] : 1;
    if (steps[longer] > most) steps[longer] = most;
}

/* Draws in the points that pass a bound, and moves weight between them all: it is linear in the steps. */
static TARGET void shorten_points(const rw_gaussian *g, rw_sigma_points *s, rw_real full_step) {
    const size_t n = g->n, stride = RW_PADDED(n);
    const rw_real full_weight = s->weights[1];
    rw_real *const shortfalls = s->weights, total = shortfalls[0] = full_step;
    for (size_t j = 0; j < n; j++) {
        const rw_real *direction = s->root + j * stride;
        rw_real steps[2] = {full_step, full_step}, *pair = s->x + (2 * j + 1) * stride;
        shorten_steps(s, g->x, direction, j, steps);
        shortfalls[2 * j + 1] = full_step - steps[0];
        shortfalls[2 * j + 2] = full_step - steps[1];
        if (steps[0] == full_step && steps[1] == full_step) continue;
        set_sum(pair, g->x, steps[0], direction, n);
        set_sum(pair + stride, g->x, -steps[1], direction, n);
        keep_within_bounds(s, pair, 2, n); /* against rounding */
        total += shortfalls[2 * j + 1] + shortfalls[2 * j + 2];
        s->shortened = true;
    }
    const rw_real slope = (2 * s->kappa - 1) * full_weight / total;
    for (size_t i = 0; i < s->count; i++) s->weights[i] = full_weight + slope * shortfalls[i];
}

/* The weights sum to one, and a full step weighs 1 / (2 (n + kappa)). */
static TARGET bool draw_points(const rw_gaussian *g, rw_sigma_points *s) {
    const size_t n = g->n, stride = RW_PADDED(n) / LANES;
    if (!factorise(s->root, g->P, n)) return false;
    const rw_real spread = (rw_real)n + s->kappa, full_step = rw_sqrt(spread), full_weight = 1 / (2 * spread);
    keep_within_bounds(s, g->x, 1, n);
    for (size_t v = 0; v < vectors_in(n); v++) {
        vector *const points = (vector *)s->x + v;
        const vector middle = points[0] = ((const vector *)g->x)[v], *const root =
                                                                         (const vector *)s->root + v;
        for (size_t j = 0; j < n; j++) {
            const vector direction = root[j * stride];
            points[(2 * j + 1) * stride] = middle + full_step * direction;
            points[(2 * j + 2) * stride] = middle - full_step * direction;
        }
    }
    s->shortened = false;
    s->weights[1] = full_weight;
    if (s->bounded) shorten_points(g, s, full_step);
    if (s->shortened) return true;
    rw_fill(s->weights, full_weight, 2 * n + 1);
    s->weights[0] = s->kappa / spread;
    return true;
}

/* Takes the weighted mean out of the rows. Summing about the first row keeps the digits of a small spread. */
INLINE void centre(const rw_sigma_points *s, rw_real *mean, rw_real *rows, rw_real *weighted_rows,
                   size_t columns) {
    const size_t stride = RW_PADDED(columns) / LANES, count = s->count;
    const rw_real *const weights = s->weights;
    for (size_t v = 0; v < vectors_in(columns); v++) {
        vector *column = (vector *)rows + v, *weighted = (vector *)weighted_rows + v;
        vector first = column[0], odd = {0}, even = {0};
        for (size_t i = 1; i < count; i += 2) {
            odd += weights[i] * (column[i * stride] - first);
            even += weights[i + 1] * (column[(i + 1) * stride] - first);
        }
        const vector middle = ((vector *)mean)[v] = first + (odd + even);
        for (size_t i = 0; i < count; i++) weighted[i * stride] = weights[i] * (column[i * stride] -= middle);
    }
}

/* x and P become the mean and covariance of the rows, once they are within the bounds, with `noise` added.
 * `spare` is whichever set of points is done with: it is still in the cache. */
INLINE void take_moments(const rw_gaussian *g, const rw_sigma_points *s, rw_real *rows, rw_real *spare,
                         const rw_real *noise) {
    const size_t n = g->n;
    keep_within_bounds(s, rows, s->count, n);
    centre(s, g->x, rows, spare, n);
    keep_within_bounds(s, g->x, 1, n); /* against a negative weight */
    multiply_upper((product){g->P, noise, 1, transposed(spare, n), rows, n, s->count, n});
}

/* CP = the covariance of the predictions with the points. Full steps come in opposite pairs, which halves it.
 */
INLINE void correlate(const rw_gaussian *g, const rw_sigma_points *s) {
    const size_t n = g->n, m = g->m, ns = RW_PADDED(n), ms = RW_PADDED(m);
    rw_real *const weighted = s->weighted;
    if (s->shortened) {
        for (size_t i = 0; i < s->count; i++) set_sum(s->next + i * ns, s->x + i * ns, -1, g->x, n);
        multiply((product){g->CP, NULL, 1, transposed(weighted, m), s->next, m, s->count, n});
        return;
    }
    const rw_real step = rw_sqrt((rw_real)n + s->kappa);
    for (size_t v = 0; v < vectors_in(m); v++) {
        vector *const column = (vector *)weighted + v;
        const size_t down = ms / LANES;
        for (size_t j = 0; j < n; j++)
            column[j * down] = step * (column[(2 * j + 1) * down] - column[(2 * j + 2) * down]);
    }
    multiply((product){g->CP, NULL, 1, transposed(weighted, m), s->root, m, n, n});
}

/* After `look_ahead`: whether no corrected point can reach a bound. One of weight w lies within
 * 1 / sqrt(w) deviations of the mean, unless another's weight is negative. */
INLINE bool is_clear_of_bounds(const rw_gaussian *g, const rw_sigma_points *s) {
    if (!s->bounded) return true;
    if (s->kappa < 0) return false;
    const rw_real lightest = s->kappa > 0 && s->weights[0] < s->weights[1] ? s->weights[0] : s->weights[1];
    for (size_t j = 0; j < s->bounded; j++) {
        const rw_real above = s->upper[j] - g->x_corrected[j], below = g->x_corrected[j] - s->lower[j];
        const rw_real room = above < below ? above : below;
        if (!(room > 0 && lightest * room * room > g->variance_corrected[j])) return false;
    }
    return true;
}

/* Each point moves by K (y - its own prediction), and P is their covariance plus K R K':
 * the Joseph form, with the points in place of a Jacobian. A mild correction far from the bounds needs none.
 */
static TARGET rw_correction correct_points(const rw_gaussian *g, const rw_sigma_points *s, const rw_real *y) {
    const size_t n = g->n, m = g->m, count = s->count, ms = RW_PADDED(m);
    centre(s, g->innovation, s->y, s->weighted, m);
    for (size_t j = 0; j < m; j++)
        if (!isfinite(g->innovation[j]))
            for (size_t i = 0; i < count; i++) s->y[i * ms + j] = s->weighted[i * ms + j] = 0;
    multiply((product){g->S, g->R, 1, transposed(s->weighted, m), s->y, m, count, m});
    if (!judge_channels(g, y, g->innovation, m)) return RW_CORRECTED;
    correlate(g, s);
    if (!s->shortened && look_ahead_quickly(g) && is_clear_of_bounds(g, s)) {
        correct_mildly(g);
        return RW_CORRECTED;
    }
    const rw_correction result = eliminate(g);
    if (result == RW_INDEFINITE) return result;
    if (!s->shortened && look_ahead(g) && is_clear_of_bounds(g, s)) {
        correct_mildly(g);
        return result;
    }
    solve_gain(g);
    for (size_t i = 0; i < count; i++) add_scaled(s->y + i * ms, -1, g->innovation_applied, m);
    multiply((product){s->x, s->x, -1, plain(s->y, m), g->Kt, count, m, n});
    multiply((product){g->residue, NULL, 1, plain(g->R, m), g->Kt, m, m, n});
    multiply_upper((product){g->P, NULL, 1, transposed(g->Kt, n), g->residue, n, m, n});
    take_moments(g, s, s->x, s->next, g->P);
    mirror(g->P, n);
    return result;
}

static TARGET void propagate_points(const rw_gaussian *g, const rw_sigma_points *s) {
    take_moments(g, s, s->next, s->x, g->Q);
    mirror(g->P, g->n);
}
