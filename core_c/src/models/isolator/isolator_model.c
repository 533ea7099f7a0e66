/* The isolator's model for the unscented filter, and its set-up. */
#include "isolator_state.h"

static rw_status advance(const void *parameters, size_t count, const rw_real *x, const rw_real *u,
                         rw_real *next) {
    (void)u;
    const rw_real step_s = ((const rw_isolator *)parameters)->step_s;
    const rw_real kept = RATE_MEMORY_S / (RATE_MEMORY_S + step_s);
    for (size_t i = 0; i < count; i++, x += RW_PADDED(STATES), next += RW_PADDED(STATES)) {
        rw_copy(next, x, STATES);
        next[FRICTION] += step_s * x[FRICTION_RATE];
        next[SHARE] += step_s * x[SHARE_RATE];
        next[FRICTION_RATE] *= kept;
        next[SHARE_RATE] *= kept;
    }
    return RW_OK;
}

static rw_status frictions(const void *parameters, const rw_real *x, const rw_real *u, rw_real *mu,
                           rw_real *jacobian) {
    (void)u, (void)jacobian;
    const rw_isolator *s = parameters;
    mu[WHOLE] = s->friction * x[FRICTION];
    mu[FIRST] = mu[WHOLE] * x[SHARE] / s->weight[0];
    mu[SECOND] = s->weight[1] > 0 ? mu[WHOLE] * (1 - x[SHARE]) / s->weight[1] : 0;
    mu[SHARE_OUTPUT] = x[SHARE];
    return RW_OK;
}

/* The size of each friction force, which an error in the direction of motion does not touch.
 * There are as many measurements as outputs, and the last takes the place of the share. */
static rw_status sense(const void *parameters, const rw_real *x, const rw_real *u, rw_real *y,
                       rw_real *jacobian) {
    const rw_isolator *s = parameters;
    frictions(s, x, u, y, jacobian);
    y[ACROSS] = rw_dot(s->across_gains, x + OFFSET_X, BIASES);
    return RW_OK;
}

static void noise(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q, rw_real *R) {
    (void)u;
    const rw_isolator *s = parameters;
    const balance *b = s->balances;
    const rw_real excess_variance =
        b[WHOLE].excess_variance + b[FIRST].excess_variance + b[SECOND].excess_variance;
    const rw_real size = rw_square(rw_max(x[FRICTION], 1));
    const rw_real change =
        size * rw_square(SPEED_EFFECT * s->speed_change) + excess_variance / rw_square(s->friction);
    const rw_real split = s->has_slider ? rw_square(rw_max(s->share * (1 - s->share), LEAST_SHARE_SCALE)) : 0;
    Q[FRICTION * (STATES + 1)] = change * s->step_s / TREND_S;
    Q[FRICTION_RATE * (STATES + 1)] = size * RATE_NOISE_PER_S3 * s->step_s;
    Q[SHARE * (STATES + 1)] = split * Q[FRICTION * (STATES + 1)];
    Q[SHARE_RATE * (STATES + 1)] = split * Q[FRICTION_RATE * (STATES + 1)];
    /* The balances share the load cells, and so their noise. */
    const rw_real shared = rw_square(s->design.force_noise_N * s->load_ratio / s->design.load_N);
    for (size_t i = 0; i < BALANCES; i++)
        for (size_t j = 0; j < BALANCES; j++)
            R[i * MEASUREMENTS + j] =
                i == j ? shared + b[i].variance : shared * rw_dot(b[i].along, b[j].along, 2);
    R[ACROSS * (MEASUREMENTS + 1)] = shared + s->across_variance;
}

static const rw_model model = {.states = STATES,
                               .measurements = MEASUREMENTS,
                               .outputs = OUTPUTS,
                               .transition_points = advance,
                               .measure = sense,
                               .output = frictions,
                               .noise = noise};

rw_status rw_isolator_size(size_t *bytes) {
    const rw_status status = rw_unscented_size(STATES, 0, MEASUREMENTS, OUTPUTS, bytes);
    if (status == RW_OK) *bytes += sizeof(rw_isolator) + 2 * RW_ALIGNMENT;
    return status;
}

static bool design_is_valid(const rw_isolator_design *d) {
    const rw_real positive[] = {d->rate_hz,     d->load_N,       d->length_m[0],
                                d->friction[0], d->presliding_m, d->force_noise_N};
    const rw_real others[] = {d->length_m[1], d->friction[1], d->displacement_noise_m, d->normal_noise_N,
                              d->calibration};
    bool valid = (d->length_m[1] > 0) == (d->friction[1] > 0);
    valid &= rw_all_positive_and_finite(positive, sizeof positive / sizeof *positive);
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        valid &= others[i] >= 0 && isfinite(others[i]);
    return valid;
}

static void take_geometry(rw_isolator *s) {
    const rw_isolator_design *d = &s->design;
    const rw_real length_m = d->length_m[0] + d->length_m[1],
                  slack_m = NOISE_SIGMAS * d->displacement_noise_m;
    s->motion = (rw_play){.length_m = d->presliding_m + 2 * slack_m, .slack_m = slack_m};
    for (size_t i = 0; i < 2; i++) {
        s->weight[i] = d->length_m[i] / length_m;
        s->friction += s->weight[i] * d->friction[i];
        s->balances[FIRST + i] = (balance){.play = s->motion, .length_m = d->length_m[i]};
    }
    s->share = s->weight[0] * d->friction[0] / s->friction;
    s->share_variance = 2 * rw_square(SURFACE_SCATTER * s->share * (1 - s->share));
    /* The smoother surface slides alone until its slope has made up the difference in friction. */
    s->balances[WHOLE] = (balance){.play = s->motion, .length_m = length_m};
    s->balances[WHOLE].play.length_m +=
        rw_abs(d->friction[0] - d->friction[1]) * d->length_m[d->friction[1] < d->friction[0]];
    s->unequal = s->balances[WHOLE].play;
    s->unequal.length_m += rw_sqrt(2 * s->share_variance) * s->friction * length_m;
}

rw_status rw_isolator_init(void *memory, size_t bytes, const rw_isolator_design *design,
                           rw_isolator **isolator) {
    size_t needed;
    if (!design || !isolator || !design_is_valid(design)) return RW_BAD_ARGUMENT;
    rw_isolator_size(&needed);
    rw_arena arena;
    rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    rw_isolator *s = *isolator = rw_arena_take(&arena, sizeof *s);
    *s = (rw_isolator){.design = *design, .step_s = 1 / design->rate_hz, .load_ratio = 1};
    s->position_age_s = s->friction_age_s = (rw_real)INFINITY;
    s->cycles.latest_J = s->tally.lowest = s->tally.highest = RW_NAN;
    take_geometry(s);

    const rw_real none = (rw_real)INFINITY, cell = design->force_noise_N / design->load_N;
    const rw_real offset = rw_square(OFFSET_SIGMA * cell), rate = rw_square(RATE_SIGMA_PER_S);
    const rw_real radius = rw_square(RADIUS_ERROR), flatness = rw_square(FLATNESS_SIGMA);
    const rw_real prior[STATES] = {
        rw_square(PRIOR_SIGMA), s->share_variance, rate, 0, offset, offset, radius, flatness};
    const rw_real ceiling[STATES] = {
        prior[FRICTION], rw_max(prior[SHARE], RW_EPSILON), rate, rate, offset, offset, radius, flatness};
    const rw_real lower[STATES] = {0, 0, -none, -none, -none, -none, -none, -none},
                  upper[STATES] = {none, 1, none, none, none, none, none, none};
    const rw_real x0[STATES] = {1, s->share}, R[MEASUREMENTS * MEASUREMENTS] = {0};
    rw_real P0[STATES * STATES] = {0}, Q[STATES * STATES] = {0};
    for (size_t i = 0; i < STATES; i++) P0[i * (STATES + 1)] = prior[i];
    for (size_t i = OFFSET_X; i <= OFFSET_Y; i++)
        Q[i * (STATES + 1)] = rw_square(OFFSET_DRIFT_PER_ROOT_S * cell) * s->step_s;
    const rw_kalman_settings settings = {.Q = Q, .R = R, .x0 = x0, .P0 = P0, .max_variance = ceiling};
    const rw_sigma_settings sigma = {.lower = lower, .upper = upper};
    rw_unscented_size(STATES, 0, MEASUREMENTS, OUTPUTS, &needed);
    status =
        rw_unscented_init(rw_arena_take(&arena, needed), needed, &model, s, &settings, &sigma, &s->filter);
    if (status != RW_OK) return status;
    rw_kalman_view(s->filter, &s->view);
    for (size_t i = 0; i < MEASUREMENTS; i++)
        s->view.channels[i] = (rw_channel){.gate_sigmas = GATE_SIGMAS, .gate_patience = GATE_PATIENCE};
    return RW_OK;
}
