/* The weights of a balance: the motion solvers at all lines at once, and the projector onto the residual. */

/* Added to the diagonal of the normal matrix, over its largest element. It is a prior on the motion, so wide
 * that it only holds at zero what no sensor and no equation tells. */
static const double RIDGE = 1e-17;

INLINE void add_power(lines *sum, const lines *x) {
    EACH(v, PARTS) sum->re[v] += x->re[v] * x->re[v] + x->im[v] * x->im[v];
}

/* Leaves W A motion in row_work[1], and gives motion' A' W A motion as the real part. */
static TARGET rw_spectrum weigh_motion(const rw_balance *b, const rw_motion_solver *solver,
                                       const lines *motion) {
    lines *const rows = as_lines(b->row_work[0]), *const weighted = as_lines(b->row_work[1]), sum;
    explain(b, b->designed_impedances, motion, rows);
    weight(b, solver, rows, weighted);
    clear(&sum);
    for (size_t r = 0; r < b->rows; r++) add_conjugate_times(&sum, rows + r, weighted + r);
    rw_spectrum power;
    memcpy(&power, &sum, sizeof power);
    return power;
}

INLINE void set_unit_motion(lines *motion, size_t coordinates, size_t moved) {
    clear_all(motion, coordinates);
    EACH(v, PARTS) motion[moved].re[v] += 1;
}

/* Makes the solver's root, and gives the number of real unknowns that the rows determine. The conjugate rows
 * of the root are motions that are orthonormal under A' W A + ridge. They come from the Gram-Schmidt process,
 * with each step taken twice, since a Cholesky factor would lose the motions that few sensors see faintly. */
static TARGET double factorise_motion(rw_balance *b, const rw_motion_solver *solver) {
    const size_t n = b->model.coordinates;
    lines *const motion = as_lines(b->coordinate_work[1]), *const pull = as_lines(b->coordinate_work[0]);
    rw_spectrum *const ridge = b->coordinate_work[2];
    *ridge = (rw_spectrum){0};
    for (size_t i = 0; i < n; i++) {
        set_unit_motion(motion, n, i);
        const rw_spectrum power = weigh_motion(b, solver, motion);
        for (size_t f = 0; f < RW_LINES; f++)
            ridge->real[f] = fmax(ridge->real[f], f < b->model.lines ? RIDGE * power.real[f] : 1);
    }
    double determined = 0;
    for (size_t i = 0; i < n; i++) {
        set_unit_motion(motion, n, i);
        for (size_t pass = 0; pass < 2; pass++) {
            weigh_motion(b, solver, motion);
            explain_transposed(b, as_lines(b->row_work[1]), pull);
            for (size_t j = 0; j < i; j++) add_times(pull + j, as_lines(ridge), motion + j);
            add_inverse_times(solver, i, -1, pull, motion);
        }
        const rw_spectrum power = weigh_motion(b, solver, motion);
        clear(pull);
        for (size_t j = 0; j <= i; j++) add_power(pull, motion + j);
        rw_spectrum *const size = b->coordinate_work[0];
        for (size_t f = 0; f < RW_LINES; f++) {
            const double whole = power.real[f] + ridge->real[f] * size->real[f];
            determined += 2 * power.real[f] / whole;
            size->real[f] = 1 / sqrt(whole);
        }
        lines *const row = as_lines(solver->root) + rw_triangle(i);
        clear_all(row, i + 1);
        for (size_t j = 0; j <= i; j++) add_conjugate_times(row + j, motion + j, as_lines(size));
    }
    return determined;
}

/* projector = W - W A root' root A' W. Leaves in `signals` the variance that noise gives each parameter's
 * force or reading, since the conjugate rows of the root are its independent parts in the motion. */
static TARGET void make_projector(rw_balance *b, const rw_motion_solver *solver) {
    const rw_balance_model *m = &b->model;
    const size_t n = m->coordinates;
    lines *const motion = as_lines(b->coordinate_work[0]), *const rows = as_lines(b->row_work[0]);
    lines *const weighted = as_lines(b->row_work[1]), *const explained = as_lines(b->explained);
    lines *const variances = as_lines(b->signals);
    clear_all(variances, b->evidence.parameters);
    for (size_t i = 0; i < n; i++) {
        clear_all(motion, n);
        for (size_t j = 0; j <= i; j++)
            add_real_times_conjugate(motion + j, 1, as_lines(solver->root) + rw_triangle(i) + j);
        weigh_motion(b, solver, motion);
        for (size_t r = 0; r < b->rows; r++) explained[r * n + i] = weighted[r];
        for (size_t k = 0; k < m->terms; k++) add_power(variances + k, as_lines(b->term_work) + k);
        for (size_t c = 0; c < m->channels; c++) add_power(variances + m->terms + c, rows + m->equations + c);
    }
    for (size_t q = 0; q < b->rows; q++)
        for (size_t r = 0; r <= q; r++) {
            lines sum;
            clear(&sum);
            for (size_t i = 0; i < n; i++)
                add_conjugate_times(&sum, explained + r * n + i, explained + q * n + i);
            const double own = q < m->equations ? solver->equation_weights[q * m->equations + r]
                               : q == r         ? b->channel_weights[q - m->equations]
                                                : 0;
            lines *const out = as_lines(b->projector) + rw_triangle(q) + r;
            set_real_times(out, -1, &sum);
            EACH(v, PARTS) out->re[v] += own;
        }
}

/* Gives the number of unknowns that the leakage takes up, which is NaN if the factorisation fails. */
static TARGET double factorise_leakage(rw_balance *b, const rw_motion_solver *solver) {
    const rw_effects *leakage = &b->model.leakage;
    const size_t n = leakage->count, stride = RW_PADDED(n);
    multiply_effects(b, leakage, as_lines(b->leakage), leakage, as_lines(b->leakage), solver->leakage_factor);
    mirror(solver->leakage_factor, n);
    join_leakage(b, solver->leakage_factor, stride, n);
    for (size_t i = 0; i < n; i++) {
        join_leakage(b, solver->leakage_factor + i * stride, 1, 1);
        solver->leakage_factor[i * stride + i] += 1;
    }
    if (!factorise(solver->leakage_factor, n, n)) return NAN;
    invert_factor(solver->leakage_factor, n, solver->leakage_root);
    return (double)n - dot(solver->leakage_root, solver->leakage_root, n * stride);
}

/* What the noise in the fitted motion adds to each parameter's information. After `make_projector`. */
static TARGET void find_noise_information(rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const rw_sparse *directions = &m->slopes.directions;
    lines *const projected = as_lines(b->row_work[0]), own;
    for (size_t p = 0; p < b->evidence.parameters; p++) {
        const size_t direction = m->slopes.direction[m->slope_of[p]], entry = directions->starts[direction];
        b->noise_information[p] = 0;
        if (entry == directions->starts[direction + 1]) continue;
        project_direction(b, directions, direction, directions->columns[entry], projected);
        set_row_times(&own, directions, direction, projected);
        b->noise_information[p] =
            2 * m->slope_factor[p] * m->slope_factor[p] * inner(&own, as_lines(b->signals) + p);
    }
}

static TARGET void design(rw_balance *b, size_t stage) {
    const rw_balance_model *m = &b->model;
    double *const freedom = &b->evidence.freedom;
    switch (stage) {
    case 0:
        scale_impedances(b, b->parameters, b->designed_impedances);
        factorise_motion(b, &b->loose);
        break;
    case 1:
        make_projector(b, &b->loose);
        *freedom = 0 * factorise_leakage(b, &b->loose);
        break;
    case 2:
        *freedom += (double)(2 * m->lines * m->equations) - factorise_motion(b, &b->tight);
        for (size_t c = 0; c < m->channels; c++) *freedom += b->channel_weights[c] > 0 ? 2.0 * m->lines : 0;
        break;
    default:
        make_projector(b, &b->tight);
        find_noise_information(b);
        *freedom -= factorise_leakage(b, &b->tight);
        if (!(*freedom > 0)) *freedom = 0;
    }
}
