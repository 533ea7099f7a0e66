/* The system A from the motion to the rows, its weights W, and the least-squares motion. A is never formed:
 * it is applied term by term, since each touches only a few coordinates. */

INLINE void clear_all(lines *x, size_t count) { memset(x, 0, count * sizeof *x); }

INLINE void add_all(lines *sum, double scale, const lines *x, size_t count) {
    for (size_t i = 0; i < count; i++) add_real_times(sum + i, scale, x + i);
}

/* rows = A motion. Leaves each term's force in `term_work`. */
static TARGET void explain(const rw_balance *b, rw_spectrum *impedances, const lines *motion, lines *rows) {
    const rw_balance_model *m = &b->model;
    clear_all(rows, m->equations);
    for (size_t k = 0; k < m->terms; k++) {
        lines force;
        set_row_times(&force, &m->levers, k, motion);
        set_times(&force, &force, as_lines(impedances) + k);
        set_real_times(as_lines(b->term_work) + k, 1, &force);
        spread_over_row(rows, &m->levers, k, &force, m->equations);
    }
    for (size_t c = 0; c < m->channels; c++) {
        lines sum;
        clear(&sum);
        EACH_ENTRY(e, m->sensing, c) add_times(&sum, as_lines(b->sensed) + e, motion + m->sensing.columns[e]);
        set_real_times(rows + m->equations + c, 1, &sum);
    }
}

/* out = A' rows, at the design's scales */
static TARGET void explain_transposed(const rw_balance *b, const lines *rows, lines *out) {
    const rw_balance_model *m = &b->model;
    clear_all(out, m->coordinates);
    for (size_t k = 0; k < m->terms; k++) {
        lines push, force;
        clear(&push), clear(&force);
        EACH_ENTRY(e, m->levers, k) {
            if (m->levers.columns[e] >= m->equations) break;
            add_real_times(&push, m->levers.values[e], rows + m->levers.columns[e]);
        }
        add_conjugate_times(&force, as_lines(b->designed_impedances) + k, &push);
        spread_over_row(out, &m->levers, k, &force, m->coordinates);
    }
    for (size_t c = 0; c < m->channels; c++) EACH_ENTRY(e, m->sensing, c)
    add_conjugate_times(out + m->sensing.columns[e], as_lines(b->sensed) + e, rows + m->equations + c);
}

/* out = W rows */
static TARGET void weight(const rw_balance *b, const rw_motion_solver *solver, const lines *rows,
                          lines *out) {
    const size_t equations = b->model.equations, width = 2 * RW_LINES;
    multiply((product){(double *)out, NULL, 1, dense(solver->equation_weights, equations),
                       (const double *)rows, equations, equations, width});
    for (size_t r = equations; r < b->rows; r++)
        set_real_times(out + r, b->channel_weights[r - equations], rows + r);
}

/* motion += sign root' root pull, with the first `count` rows of the root */
static TARGET void add_inverse_times(const rw_motion_solver *solver, size_t count, double sign,
                                     const lines *pull, lines *motion) {
    for (size_t i = 0; i < count; i++) {
        const lines *const row = as_lines(solver->root) + rw_triangle(i);
        lines sum;
        clear(&sum);
        for (size_t j = 0; j <= i; j++) add_times(&sum, row + j, pull + j);
        set_real_times(&sum, sign, &sum);
        for (size_t j = 0; j <= i; j++) add_conjugate_times(motion + j, row + j, &sum);
    }
}

/* motion = inverse(A' W A) A' W rows. Uses row_work[0] and coordinate_work[0]. */
static TARGET void solve_motion(const rw_balance *b, const rw_motion_solver *solver, const lines *rows,
                                lines *motion) {
    lines *const weighted = as_lines(b->row_work[0]), *const pull = as_lines(b->coordinate_work[0]);
    weight(b, solver, rows, weighted);
    explain_transposed(b, weighted, pull);
    clear_all(motion, b->model.coordinates);
    add_inverse_times(solver, b->model.coordinates, 1, pull, motion);
}

/* out = W (rows - A motion) for the motion that fits best. Uses row_work[0] and coordinate_work[0 to 1]. */
static TARGET void project(const rw_balance *b, const rw_motion_solver *solver, const lines *rows,
                           lines *out) {
    lines *const left = as_lines(b->row_work[0]), *const motion = as_lines(b->coordinate_work[1]);
    solve_motion(b, solver, rows, motion);
    explain(b, b->designed_impedances, motion, left);
    for (size_t r = 0; r < b->rows; r++) {
        set_real_times(left + r, -1, left + r);
        add_real_times(left + r, 1, rows + r);
    }
    weight(b, solver, left, out);
}

/* out[i] = the inner product of effect i with the rows */
static TARGET void along_effects(const rw_effects *effects, const lines *signals, const lines *rows,
                                 double *out) {
    for (size_t i = 0; i < effects->count; i++) {
        lines along;
        set_row_times(&along, &effects->directions, effects->direction[i], rows);
        out[i] = inner(signals + i, &along);
    }
}

/* Of a row for each effect of the leakage, `step` apart, moves those that share a size onto its owner's. */
static TARGET void join_leakage(const rw_balance *b, double *rows, size_t step, size_t columns) {
    for (size_t i = 0; i < b->model.leakage.count; i++) {
        const size_t owner = b->model.leakage_owner[i];
        for (size_t j = 0; owner != i && j < columns; j++) {
            rows[owner * step + j] += rows[i * step + j];
            rows[i * step + j] = 0;
        }
    }
}

/* rows -= the leakage that fits them best. Uses what `project` does, and row_work[1]. */
static TARGET void take_leakage_out(const rw_balance *b, const rw_motion_solver *solver, lines *rows) {
    const rw_effects *leakage = &b->model.leakage;
    lines *const residual = as_lines(b->row_work[1]);
    double *const pull = b->leakage_work[0], *const sizes = b->leakage_work[1];
    project(b, solver, rows, residual);
    along_effects(leakage, as_lines(b->leakage), residual, pull);
    join_leakage(b, pull, 1, 1);
    apply_inverse(solver->leakage_root, leakage->count, pull, sizes);
    for (size_t i = 0; i < leakage->count; i++) {
        lines part;
        set_real_times(&part, -sizes[b->model.leakage_owner[i]], as_lines(b->leakage) + i);
        spread_over_row(rows, &leakage->directions, leakage->direction[i], &part, b->rows);
    }
}

/* out[r] = a direction times column r of the projector, for r from `first` on */
INLINE void project_direction(const rw_balance *b, const rw_sparse *directions, size_t direction,
                              size_t first, lines *out) {
    const lines *const projector = as_lines(b->projector);
    for (size_t r = first; r < b->rows; r++) {
        lines sum;
        clear(&sum);
        EACH_ENTRY(e, *directions, direction) {
            const size_t q = directions->columns[e];
            if (q >= r) add_real_times(&sum, directions->values[e], projector + rw_triangle(q) + r);
            else add_real_times_conjugate(&sum, directions->values[e], projector + rw_triangle(r) + q);
        }
        set_real_times(out + r, 1, &sum);
    }
}

INLINE size_t first_row_touched(const rw_effects *effects, size_t from) {
    const rw_sparse *d = &effects->directions;
    size_t first = SIZE_MAX;
    for (size_t e = d->starts[effects->direction[from]]; e < d->starts[d->rows]; e++)
        first = smaller(first, d->columns[e]);
    return first;
}

/* out[j][k] = the inner product of what no motion explains of two effects. With directions u and signals z,
 * that is the real part of the sum over the lines of  conj(z_j) (u_j' projector u_k) z_k.  Of one set with
 * itself only the upper triangle is sure to be written. Uses row_work[0]. */
static TARGET void multiply_effects(const rw_balance *b, const rw_effects *left, const lines *left_signals,
                                    const rw_effects *right, const lines *right_signals, double *out) {
    lines *const projected = as_lines(b->row_work[0]);
    for (size_t top = 0, bottom = 0; top < left->count && right->count; top = bottom) {
        while (bottom < left->count && left->direction[bottom] == left->direction[top]) bottom++;
        const size_t from = left == right ? top / LANES * LANES : 0;
        project_direction(b, &left->directions, left->direction[top], first_row_touched(right, from),
                          projected);
        lines between, others[LANES];
        clear(&between);
        for (size_t first = from; first < right->count; first += LANES) {
            for (size_t i = 0, k = first; i < LANES; i++, k++) {
                if (k >= right->count) {
                    clear(others + i);
                    continue;
                }
                if (k == from || right->direction[k] != right->direction[k - 1])
                    set_row_times(&between, &right->directions, right->direction[k], projected);
                set_times(others + i, &between, right_signals + k);
            }
            for (size_t j = top; j < bottom; j++) {
                vector sums[LANES];
                EACH(i, LANES) sums[i] = inner_lanes(left_signals + j, others + i);
                *(vector *)(out + j * RW_PADDED(right->count) + first) = sums_of_lanes(sums);
            }
        }
    }
}

/* Each term's force over its acceleration. A damper lags more behind its series spring as it gets stronger.
 */
static TARGET void scale_impedances(const rw_balance *b, const double *scales, rw_spectrum *out) {
    const lines *const s = as_lines(b->s);
    for (size_t k = 0; k < b->model.terms; k++) {
        set_real_times(as_lines(out) + k, scales[k], as_lines(b->impedances) + k);
        if (k >= b->model.dampers) continue;
        const double lag_s = rw_damper_lag_s(&b->model.trials[k * RW_TRIALS]);
        lines ratio;
        EACH(v, PARTS) {
            const vector before = s->im[v] * lag_s, after = before * scales[k], size = 1 + after * after;
            ratio.re[v] = (1 + before * after) / size;
            ratio.im[v] = (before - after) / size;
        }
        set_times(as_lines(out) + k, as_lines(out) + k, &ratio);
    }
}
