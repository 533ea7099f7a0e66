/* One window: its motion, its residual, and the normal equations. */

/* `given`: no force in the equations, and the channels' Fourier integrals by the trapezoidal rule. */
static TARGET void take_readings(const rw_balance *b, const double *readings) {
    const rw_balance_model *m = &b->model;
    const size_t count = m->channels, stride = RW_PADDED(count);
    const double *const gains = b->parameters + m->terms, *const weights = b->channel_weights;
    for (size_t t = 0; t <= m->samples; t++) {
        double *const restrict row = b->window + t * stride;
        for (size_t c = 0; c < count; c++) row[c] = gains[c] * readings[t * count + c];
    }
    for (size_t c = 0; c < count; c++)
        for (size_t t = 0; !(weights[c] > 0) && t <= m->samples; t++) b->window[t * stride + c] = 0;
    double *const rise = b->window + m->samples * stride;
    add_scaled(rise, -1, b->window, count);
    add_scaled(b->window, 0.5, rise, count);
    clear_all(as_lines(b->given), m->equations);
    transform(b, b->window, count, as_lines(b->given) + m->equations);
    find_fast_strokes(b, rise);
}

/* out = rows - A motion, at the present scales */
static TARGET void unexplained(const rw_balance *b, const lines *rows, lines *out) {
    explain(b, b->present_impedances, as_lines(b->motion), out);
    for (size_t r = 0; r < b->rows; r++) {
        set_real_times(out + r, -1, out + r);
        add_real_times(out + r, 1, rows + r);
    }
}

/* The solver was designed for other scales, so it works on what the present motion leaves. */
static TARGET void refine_motion(const rw_balance *b, const rw_motion_solver *solver, const lines *rows) {
    lines *const left = as_lines(b->row_work[2]), *const step = as_lines(b->coordinate_work[2]);
    unexplained(b, rows, left);
    take_leakage_out(b, solver, left);
    solve_motion(b, solver, left, step);
    add_all(as_lines(b->motion), 1, step, b->model.coordinates);
}

/* The signals of the parameters' slopes, after `explain` has left the forces and written `explained`. */
static TARGET void find_signals(const rw_balance *b, const lines *explained) {
    const rw_balance_model *m = &b->model;
    for (size_t p = 0; p < b->evidence.parameters; p++) {
        lines *const signal = as_lines(b->signals) + m->slope_of[p];
        const lines *whole =
            p < m->terms ? as_lines(b->term_work) + p : explained + m->equations + p - m->terms;
        set_real_times(signal, m->slope_factor[p] / b->parameters[p], whole);
        if (p >= m->dampers) continue;
        const double lag_s = b->parameters[p] * rw_damper_lag_s(&m->trials[p * RW_TRIALS]);
        lines lagging;
        EACH(v, PARTS) {
            const vector phase = as_lines(b->s)->im[v] * lag_s;
            lagging.re[v] = 1 / (1 + phase * phase);
            lagging.im[v] = -phase * lagging.re[v];
        }
        set_times(signal, signal, &lagging);
        add_real_times(signal, m->slope_factor[p], as_lines(b->blow_off) + 2 * p + 1);
    }
}

static TARGET void fit_motion(rw_balance *b, const double *readings) {
    const rw_balance_model *m = &b->model;
    lines *const given = as_lines(b->given), *const residual = as_lines(b->residual);
    lines *const left = as_lines(b->row_work[2]), *const tight = as_lines(b->row_work[1]);
    scale_impedances(b, b->parameters, b->present_impedances);
    take_readings(b, readings);

    /* Strokes must come from the sensors as far as they can, and not from the dampers under test. */
    memcpy(residual, given, b->rows * sizeof *given);
    take_leakage_out(b, &b->loose, residual);
    solve_motion(b, &b->loose, residual, as_lines(b->motion));
    refine_motion(b, &b->loose, residual);
    if (m->dampers) find_stroke_rates(b);
    find_blow_off(b);
    for (size_t d = 0; d < m->dampers; d++) {
        set_real_times(left, -1, as_lines(b->blow_off) + 2 * d);
        spread_over_row(given, &m->levers, d, left, m->equations);
    }

    /* Slopes from the motion that fits best carry no noise that is also in the residual, and so no bias. */
    refine_motion(b, &b->tight, given);
    explain(b, b->present_impedances, as_lines(b->motion), tight);
    find_signals(b, tight);
    add_all(given, -1, tight, b->rows);
    memcpy(left, given, b->rows * sizeof *given);
    take_leakage_out(b, &b->tight, left);
    project(b, &b->tight, left, residual);
}

/* Noise in the slopes would pass for information, even at rest. `shares` is the root of what is real. */
static TARGET void find_shares(const rw_balance *b) {
    const rw_balance_model *m = &b->model;
    for (size_t p = 0; p < b->evidence.parameters; p++) {
        const double information = b->products[m->slope_of[p] * (RW_PADDED(m->slopes.count) + 1)];
        const double noise = m->noise_margin * b->noise_information[p];
        b->shares[p] = information > noise && information > 0 ? sqrt(1 - fmax(noise, 0) / information) : 0;
    }
    for (size_t i = 0; i < RW_TRIALS * m->dampers; i++)
        b->shares[b->evidence.parameters + i] = b->shares[i % m->dampers];
}

/* Shrinking all terms, or all gains, alike would hide noise and explain nothing. So the evidence is taken
 * relative to the mean spring and the mean gain, and says nothing about either:
 * normal = T normal T',  with  T = I - anchors alike'. */
static TARGET void anchor(const rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const size_t size = b->evidence.unknowns + 1, stride = b->evidence.stride;
    const size_t bounds[] = {0, m->terms, b->evidence.parameters};
    double *const normal = b->evidence.normal, *const anchors = b->anchoring[0],
                  *const along = anchors + 2 * stride;
    memset(anchors, 0, 4 * stride * sizeof(double));
    for (size_t kind = 0; kind < 2; kind++) {
        double *const own = anchors + kind * stride, total = 0;
        for (size_t p = bounds[kind]; p < bounds[kind + 1]; p++) {
            own[p] = kind ? b->channel_weights[p - m->terms] > 0 : m->is_spring[p];
            total += own[p] * b->parameters[p];
            add_scaled(along + kind * stride, b->parameters[p], normal + p * stride, size);
        }
        if (total) set_scaled(own, 1 / total, own, size);
    }
    double between[2][2] = {{0}};
    for (size_t kind = 0; kind < 2; kind++)
        for (size_t p = 0; p < bounds[2]; p++)
            between[kind][p >= m->terms] += along[kind * stride + p] * b->parameters[p];
    for (size_t kind = 0; kind < 2; kind++)
        for (size_t other = 0; other < 2; other++)
            add_scaled(along + kind * stride, -between[kind][other] / 2, anchors + other * stride, size);
    double *const swapped = b->anchoring[1];
    memcpy(swapped, along, 2 * stride * sizeof(double));
    memcpy(swapped + 2 * stride, anchors, 2 * stride * sizeof(double));
    multiply((product){normal, normal, -1, transposed(anchors, size), swapped, size, 4, size});
}

static TARGET void weigh(rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const size_t count = m->slopes.count, leaks = m->leakage.count, stride = b->evidence.stride;
    const lines *const signals = as_lines(b->signals), *const residual = as_lines(b->residual);
    if (m->dampers) find_stroke_rates(b);
    try_curves(b);

    multiply_effects(b, &m->slopes, signals, &m->slopes, signals, b->products);
    multiply_effects(b, &m->leakage, as_lines(b->leakage), &m->slopes, signals, b->leaked);
    join_leakage(b, b->leaked, RW_PADDED(count), count);
    solve_transposed(b->tight.leakage_factor, leaks, b->leaked, count);
    multiply_upper((product){b->products, b->products, -1, transposed(b->leaked, count), b->leaked, count,
                             leaks, count});
    mirror(b->products, count);

    find_shares(b);
    double *const normal = b->evidence.normal, *const pull = b->anchoring[0];
    const double *const shares = b->shares;
    const uint32_t *const slope_of = m->slope_of;
    along_effects(&m->slopes, signals, residual, pull);
    for (size_t i = 0; i < count; i++) {
        const double *const from = b->products + slope_of[i] * RW_PADDED(count), share = shares[i];
        double *const restrict row = normal + i * stride;
        for (size_t j = i; j < count; j++) row[j] = share * shares[j] * from[slope_of[j]];
        row[count] = -share * pull[slope_of[i]];
    }
    double *const cost = normal + count * stride + count;
    *cost = 0;
    for (size_t r = 0; r < b->rows; r++) *cost += inner(as_lines(b->given) + r, residual + r);
    mirror(normal, count + 1);
    anchor(b);
}
