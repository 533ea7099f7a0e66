/* The parameter filter in information form. `precision` and `widened` hold only their upper triangles. */

static TARGET bool predict(rw_parameter_filter *f, const double *mean, const double *covariance) {
    const rw_parameter_model *m = &f->model;
    const size_t n = m->parameters, stride = RW_PADDED(n);
    const double *const kept = m->kept, *const following = m->following,
                        *const led = covariance + m->leader * n;
    double *const shared = f->work;
    for (size_t i = 0; i < n; i++) {
        f->estimate.expected[i] = 1 + kept[i] * (mean[i] - 1) + following[i] * (mean[m->leader] - 1);
        shared[i] = kept[i] * led[i] + following[i] * led[m->leader] / 2;
    }
    for (size_t i = 0; i < n; i++) {
        double *const restrict row = f->factor + i * stride;
        for (size_t j = i / PANEL * PANEL; j < n; j++)
            row[j] = kept[i] * kept[j] * covariance[i * n + j] + following[i] * shared[j] +
                     shared[i] * following[j] + m->drift[i * n + j];
    }
    if (!factorise(f->factor, n, n)) return false;
    invert_factor(f->factor, n, f->root);
    inverse_from_root(f->root, n, f->precision);
    return true;
}

/* out = start - information v */
static TARGET void less_information_times(const rw_evidence *e, const double *start, const double *v,
                                          double *out) {
    for (size_t i = 0; i < e->parameters; i++)
        out[i] = start[i] - dot(e->normal + i * e->stride, v, e->parameters);
}

INLINE double along_jump(const rw_sparse *jumps, size_t jump, const double *v) {
    double sum = 0;
    EACH_ENTRY(e, *jumps, jump) sum += jumps->values[e] * v[jumps->columns[e]];
    return sum;
}

/* `surprise`: for each jump alone, the square of its size over its standard deviation. Gives the largest. */
static TARGET double find_surprises(rw_parameter_filter *f, const rw_evidence *e) {
    const rw_parameter_model *m = &f->model;
    const size_t n = m->parameters, count = m->jumps.rows, stride = RW_PADDED(count);
    double *const along = f->solved, *const spread = f->surprise, largest = 0;
    memset(along, 0, n * stride * sizeof(double));
    for (size_t j = 0; j < count; j++) {
        memset(f->work, 0, RW_PADDED(n) * sizeof(double));
        EACH_ENTRY(k, m->jumps, j)
        add_scaled(f->work, m->jumps.values[k] / f->noise, e->normal + m->jumps.columns[k] * e->stride, n);
        for (size_t i = 0; i < n; i++) along[i * stride + j] = f->work[i];
        spread[j] = along_jump(&m->jumps, j, f->work);
    }
    solve_transposed(f->factor, n, along, count);
    for (size_t i = 0; i < n; i++)
        for (size_t v = 0; v < vectors_in(count); v++) {
            const vector part = ((const vector *)(along + i * stride))[v];
            ((vector *)spread)[v] -= part * part;
        }
    for (size_t j = 0; j < count; j++) {
        const double pull = along_jump(&m->jumps, j, f->left) / f->noise;
        f->surprise[j] = pull * pull / (spread[j] + 1 / (m->jump_size * m->jump_size));
        largest = fmax(largest, f->surprise[j]);
    }
    return largest;
}

/* Adds the likeliest jumps to the prediction's covariance, by the Sherman-Morrison formula on `widened`. */
static TARGET void let_go(rw_parameter_filter *f, double largest) {
    const rw_parameter_model *m = &f->model;
    const size_t n = m->parameters, stride = RW_PADDED(n);
    /* All linked ones go together, or the first guess of which it is would look certain. */
    bool linked = false;
    for (size_t j = 0; j < m->linked_jumps; j++) linked |= f->surprise[j] > m->rival_share * largest;
    mirror(f->widened, n);
    for (size_t j = 0; j < m->jumps.rows; j++) {
        if (j < m->linked_jumps ? !linked : !(f->surprise[j] > m->rival_share * largest)) continue;
        memset(f->work, 0, stride * sizeof(double));
        EACH_ENTRY(k, m->jumps, j)
        add_scaled(f->work, m->jumps.values[k], f->widened + m->jumps.columns[k] * stride, n);
        const double total = along_jump(&m->jumps, j, f->work) + 1 / (m->jump_size * m->jump_size);
        for (size_t i = 0; i < n; i++) add_scaled(f->widened + i * stride, -f->work[i] / total, f->work, n);
    }
}

static TARGET bool correct(rw_parameter_filter *f, const rw_evidence *e, const double *around, double noise) {
    const rw_parameter_model *m = &f->model;
    rw_parameter_estimate *const estimate = &f->estimate;
    const size_t n = m->parameters, stride = RW_PADDED(n);
    const double *const score = e->normal + e->unknowns * e->stride, *precision = f->precision;
    for (size_t i = 0; i < n; i++) f->moved[i] = estimate->expected[i] - around[i];
    less_information_times(e, score, f->moved, f->pull);
    const double cost = score[e->unknowns] - dot(f->moved, score, n) - dot(f->moved, f->pull, n);
    for (size_t round = 1;; round++) {
        for (size_t i = 0; i < n; i++) {
            double *const row = f->factor + i * stride;
            const size_t first = i / PANEL * PANEL;
            set_sum(row + first, precision + i * stride + first, 1 / noise, e->normal + i * e->stride + first,
                    n - first);
            for (size_t j = n; j < stride; j++) row[j] = 0;
        }
        f->noise = noise;
        if (!factorise(f->factor, n, n)) return false;
        invert_factor(f->factor, n, f->root);
        apply_inverse(f->root, n, f->pull, f->change);
        set_scaled(f->change, 1 / noise, f->change, n);
        less_information_times(e, f->pull, f->change, f->left);
        estimate->misfit = (cost - dot(f->change, f->pull, n) - dot(f->change, f->left, n)) / e->freedom;
        if (!isfinite(estimate->misfit)) return false;
        if (round >= m->most_rounds) break;
        const double shown = fmax(estimate->misfit, 1);
        if (shown >= noise * m->noise_step || shown <= noise / m->noise_step) {
            noise = shown;
            continue;
        }
        const double largest = find_surprises(f, e);
        if (largest < m->jump_sigmas * m->jump_sigmas) break;
        if (precision != f->widened) precision = memcpy(f->widened, precision, n * stride * sizeof(double));
        let_go(f, largest);
    }
    set_sum(estimate->mean, estimate->expected, 1, f->change, n);
    add_scaled(f->moved, 1, f->change, n);
    inverse_from_root(f->root, n, estimate->covariance);
    mirror(estimate->covariance, n);
    return true;
}

/* Schur complements: first of the parameters, and then of the nuisance. The score is the last column. */
static TARGET bool weigh_trials(rw_parameter_filter *f, const rw_evidence *e) {
    const rw_parameter_model *m = &f->model;
    const size_t n = m->parameters, count = m->trials, width = count + 1, stride = RW_PADDED(width);
    const double noise = fmax(f->estimate.misfit, 1), scale = 1 / sqrt(f->noise * noise);
    double *const coupling = f->solved, *const reduced = f->reduced;
    for (size_t i = 0; i < n; i++) {
        double *const restrict row = coupling + i * stride;
        for (size_t j = 0; j < count; j++) row[j] = scale * e->normal[i * e->stride + n + j];
        for (size_t j = count; j < stride; j++) row[j] = 0;
    }
    solve_transposed(f->factor, n, coupling, width);
    for (size_t i = 0; i < count; i++) {
        const double *const from = e->normal + (n + i) * e->stride;
        double *const restrict row = reduced + i * stride;
        for (size_t j = 0; j < count; j++) row[j] = from[n + j] * (1 / noise);
        row[count] = (from[n + count] - dot(from, f->moved, n)) / noise;
        if (i < m->nuisance) row[i] += 1 / (m->nuisance_sigma * m->nuisance_sigma);
    }
    multiply_upper((product){reduced, reduced, -1, transposed(coupling, width), coupling, count, n, width});
    if (!factorise(reduced, width, m->nuisance)) return false;
    double *const rest = reduced + m->nuisance * stride;
    multiply_columns((product){rest, rest, -1, transposed(reduced + m->nuisance, width), reduced,
                               count - m->nuisance, m->nuisance, width},
                     m->nuisance, width);
    mirror(reduced, width);
    return true;
}
