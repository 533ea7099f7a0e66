/* From a sample to the filter's measurements, and from its estimate to what is reported. */
#include "isolator_state.h"

/* The size of the traction, if that is this balance's friction; otherwise NaN. */
static rw_real measure_friction(rw_isolator *s, size_t which, const rw_real position_m[2],
                                const rw_isolator_sample *in) {
    balance *b = &s->balances[which];
    const rw_isolator_design *d = &s->design;
    rw_play_follow(&b->play, position_m, s->step_s);
    for (size_t i = 0; i < 2; i++)
        b->force_ratio[i] = (in->force_N[i] - s->view.x[OFFSET_X + i] * d->load_N) / in->normal_N;
    b->slope = rw_slope_at(position_m, b->length_m);
    rw_slope_traction(&b->slope, b->force_ratio, b->traction);
    for (size_t i = 0; i < 2; i++) {
        b->steep_terms[i] = b->traction[i] - (b->force_ratio[i] - b->slope.sine[i]);
        b->traction[i] += s->view.x[RADIUS] * b->slope.sine[i] - s->view.x[FLATNESS] * b->steep_terms[i];
    }
    const rw_real size = rw_norm(b->traction);
    if (!(size > 0 && isfinite(size))) return RW_NAN;
    for (size_t i = 0; i < 2; i++) b->along[i] = b->traction[i] / size;
    const rw_real load_noise = rw_dot(in->force_N, b->along, 2) * d->normal_noise_N / rw_square(in->normal_N);
    b->variance = rw_square(load_noise) + rw_square(d->displacement_noise_m / b->length_m) +
                  rw_square(BALANCE_ERROR * s->friction);
    if (b->play.sliding) return rw_dot(b->along, b->play.direction, 2) > LEAST_COSINE ? size : RW_NAN;
    /* A surface that holds still under more than its supposed friction has at least that much. */
    const rw_real cell_error = (NOISE_SIGMAS + OFFSET_SIGMA) * d->force_noise_N / in->normal_N;
    return which != WHOLE && s->motion.sliding && size > s->latest[which] + cell_error ? size : RW_NAN;
}

/* What a unit of each bias adds to a traction's component in this direction. */
static void bias_gains(const rw_isolator *s, const balance *b, const rw_real direction[2],
                       rw_real gains[BIASES]) {
    for (size_t i = 0; i < 2; i++) gains[i] = s->load_ratio * direction[i];
    gains[RADIUS - OFFSET_X] = -rw_dot(b->slope.sine, direction, 2);
    gains[FLATNESS - OFFSET_X] = rw_dot(b->steep_terms, direction, 2);
}

/* What no state explains of that component: the cells' gains, and the rest of the steep terms. */
static rw_real model_variance(const rw_isolator *s, const balance *b, const rw_real direction[2]) {
    return 2 * rw_square(s->design.calibration * rw_dot(b->force_ratio, direction, 2)) +
           rw_square(STEEP_SLOPE_ERROR * rw_dot(b->steep_terms, direction, 2));
}

/* The traction across a sliding balance's motion, with the biases still in it. */
static rw_real measure_across(rw_isolator *s, const balance *b) {
    rw_real direction[2];
    rw_slope_direction(&b->slope, b->play.direction, direction);
    const rw_real across[2] = {-direction[1], direction[0]};
    bias_gains(s, b, across, s->across_gains);
    const rw_real turning = rw_square(rw_cross(b->play.direction, s->unequal.direction));
    const rw_real lasting_s =
        rw_square(s->friction) * (rw_square(DIRECTION_ERROR_RAD) + turning / 4) * DIRECTION_ERROR_S +
        model_variance(s, b, across) * MODEL_ERROR_S;
    s->across_variance =
        lasting_s / s->step_s + rw_square(s->friction * s->design.displacement_noise_m / b->play.length_m);
    return rw_dot(across, b->traction, 2) + rw_dot(s->across_gains, s->view.x + OFFSET_X, BIASES);
}

/* What no averaging removes from a balance's friction: the model's errors, and what is not known of the
 * biases. With a slider sensor the radius is learned on one surface, and the other has its own. */
static rw_real systematic_variance(const rw_isolator *s, const balance *b) {
    const rw_real *P = s->view.P + OFFSET_X * (s->view.row_stride + 1);
    rw_real gains[BIASES], variance = model_variance(s, b, b->along);
    bias_gains(s, b, b->along, gains);
    for (size_t i = 0; i < BIASES; i++)
        variance += gains[i] * rw_dot(P + i * s->view.row_stride, gains, BIASES);
    return variance + (s->has_slider ? rw_square(RADIUS_ERROR * gains[RADIUS - OFFSET_X]) : 0);
}

/* After a turn, unequal surfaces slide different ways for a while, and their frictions do not add up in full.
 */
static rw_real turning_variance(const rw_isolator *s) {
    const rw_real reach_m[2] = {s->position_m[0] - s->unequal.anchor_m[0],
                                s->position_m[1] - s->unequal.anchor_m[1]};
    const rw_real cosine = rw_dot(reach_m, s->motion.direction, 2) / s->unequal.length_m;
    return rw_square(s->latest[WHOLE] * s->share * (1 - s->share) * rw_min(1 - cosine, 1));
}

/* Innovations that keep one sign mean that friction moves faster than the filter expects. */
static void watch_innovation(balance *b, bool used, rw_real innovation, rw_real variance, rw_real step_s) {
    const rw_real share = step_s / (TREND_S + step_s), chance = share / (2 - share);
    b->mean_innovation += share * ((used ? innovation / rw_sqrt(variance) : 0) - b->mean_innovation);
    if (rw_abs(b->mean_innovation) < RW_EPSILON) b->mean_innovation = 0;
    const rw_real excess = rw_square(b->mean_innovation) - rw_square(NOISE_SIGMAS - 1) * chance;
    b->excess_variance = used && excess > 0 ? excess * variance : 0;
}

/* Makes the sample NaN where it cannot be true, and gives the step since the last good one. */
static void reject_spikes(rw_isolator *s, rw_isolator_sample *in, rw_real step_m[2]) {
    const bool first = !isfinite(s->position_age_s);
    s->position_age_s += s->step_s;
    for (size_t i = 0; i < 2; i++) step_m[i] = in->displacement_m[i] - s->position_m[i];
    const bool finite = rw_all_finite(step_m, 2);
    const bool good = finite && rw_norm(step_m) <= FASTEST_M_S * s->position_age_s + s->motion.length_m;
    s->tally.spikes += finite && !good;
    if (good && first && rw_norm(step_m) > LEAST_SWING_PLAYS * s->motion.length_m)
        s->cycles.energy_at_start_J = RW_NAN;
    if (good) rw_copy(s->position_m, in->displacement_m, 2), s->position_age_s = 0;
    else rw_fill(in->displacement_m, RW_NAN, 2);
    if (!good || first) rw_fill(step_m, 0, 2);
    if (!(in->normal_N > LEAST_LOAD * s->design.load_N && isfinite(in->normal_N))) in->normal_N = RW_NAN;
    else s->load_ratio = s->design.load_N / in->normal_N;
}

/* Friction takes up the work of the horizontal force, less what lifts the load. */
static void add_work(rw_isolator *s, const rw_isolator_sample *in, const rw_real step_m[2], bool sound) {
    const balance *b = &s->balances[WHOLE];
    const rw_real before_J = rw_dot(s->friction_N, step_m, 2);
    s->friction_age_s += s->step_s;
    const bool bridged = s->friction_age_s <= LONGEST_GAP_S + s->step_s;
    if (sound && rw_all_finite(b->traction, 2)) {
        for (size_t i = 0; i < 2; i++)
            s->friction_N[i] = (b->force_ratio[i] - b->slope.sine[i] / b->slope.cosine) * in->normal_N;
        s->friction_age_s = 0;
    }
    if (!bridged && s->motion.moving) s->cycles.energy_at_start_J = RW_NAN;
    const rw_real work_J =
        bridged && s->motion.moving ? (before_J + rw_dot(s->friction_N, step_m, 2)) / 2 : 0;
    rw_cycles_add(&s->cycles, work_J, s->position_m[s->design.cycles_along_y],
                  LEAST_SWING_PLAYS * s->motion.length_m);
}

static rw_status step(rw_isolator *s, rw_isolator_sample in, rw_isolator_estimate *out) {
    rw_real step_m[2], y[MEASUREMENTS], variance[OUTPUTS], innovation[MEASUREMENTS],
        innovation_variance[MEASUREMENTS];
    uint8_t verdict[MEASUREMENTS];
    reject_spikes(s, &in, step_m);
    rw_play_follow(&s->motion, in.displacement_m, s->step_s);
    rw_play_follow(&s->unequal, in.displacement_m, s->step_s);
    const rw_real speed_effect = s->motion.speed_m_s / (s->motion.speed_m_s + HALF_EFFECT_M_S);
    s->speed_change = rw_abs(speed_effect - s->speed_trend) > RW_EPSILON ? speed_effect - s->speed_trend : 0;
    s->speed_trend += s->speed_change * s->step_s / (TREND_S + s->step_s);

    const rw_real rest_m[2] = {in.displacement_m[0] - in.slider_m[0], in.displacement_m[1] - in.slider_m[1]};
    s->has_slider = s->weight[1] > 0 && rw_all_finite(rest_m, 2);
    y[WHOLE] = measure_friction(s, WHOLE, in.displacement_m, &in);
    y[FIRST] = s->has_slider ? measure_friction(s, FIRST, in.slider_m, &in) : RW_NAN;
    y[SECOND] = s->has_slider ? measure_friction(s, SECOND, rest_m, &in) : RW_NAN;
    if (s->has_slider) y[WHOLE] = RW_NAN;
    const size_t leading = !s->has_slider ? WHOLE : 2 * s->share >= 1 ? FIRST : SECOND;
    y[ACROSS] = isfinite(y[leading]) && s->balances[leading].play.sliding
                    ? measure_across(s, &s->balances[leading])
                    : RW_NAN;
    const rw_block block = {.samples = 1,
                            .y = y,
                            .outputs = s->latest,
                            .output_variance = variance,
                            .innovation = innovation,
                            .innovation_variance = innovation_variance,
                            .verdict = verdict};
    const rw_status status = rw_kalman_run(s->filter, &block);

    bool known = false, gated = false;
    for (size_t i = 0; i < BALANCES; i++) {
        watch_innovation(&s->balances[i], verdict[i] == RW_USED, innovation[i], innovation_variance[i],
                         s->step_s);
        known |= verdict[i] == RW_USED;
        gated |= verdict[i] == RW_GATED;
    }
    const rw_real most = MOST_UNEXPLAINED * rw_max(s->latest[WHOLE], s->friction);
    add_work(s, &in, step_m, !gated && (known || rw_norm(s->balances[WHOLE].traction) < most));
    /* A hinge that turns alone says little of the surface that bears most of the friction. */
    s->leading_was_seen = verdict[leading] == RW_USED || (s->leading_was_seen && s->motion.moving);
    known &= s->leading_was_seen;

    const rw_friction unknown = {RW_NAN, RW_NAN};
    rw_friction found[OUTPUTS];
    for (size_t i = 0; i < BALANCES; i++) {
        const rw_real scale = s->has_slider || !(s->latest[WHOLE] > 0) ? 1 : s->latest[i] / s->latest[WHOLE];
        variance[i] +=
            s->has_slider
                ? systematic_variance(s, &s->balances[i == WHOLE ? leading : i])
                : rw_square(scale) * (systematic_variance(s, &s->balances[WHOLE]) + turning_variance(s));
    }
    for (size_t i = 0; i < OUTPUTS; i++)
        found[i] = known ? (rw_friction){s->latest[i], rw_sqrt(variance[i])} : unknown;
    const bool moving = s->motion.moving;
    const rw_real shown = moving ? 1 : RW_NAN;
    *out =
        (rw_isolator_estimate){.effective = found[WHOLE],
                               .surface = {found[FIRST], s->weight[1] > 0 ? found[SECOND] : unknown},
                               .share = found[SHARE_OUTPUT],
                               .split_is_measured = known ? s->has_slider : RW_NAN,
                               .speed_m_s = s->position_age_s == 0 ? shown * s->motion.speed_m_s : RW_NAN,
                               .displacement_m = {shown * in.displacement_m[0], shown * in.displacement_m[1]},
                               .force_N = {shown * in.force_N[0], shown * in.force_N[1]},
                               .energy_J = s->cycles.energy_J,
                               .cycles = s->cycles.count,
                               .cycle_energy_J = s->cycles.latest_J};
    s->tally.samples++;
    s->tally.moving += moving;
    s->tally.known += known;
    s->tally.spikes += gated;
    s->tally.lowest = rw_min(s->tally.lowest, out->effective.value);
    s->tally.highest = rw_max(s->tally.highest, out->effective.value);
    return status;
}

rw_status rw_isolator_run(rw_isolator *s, size_t samples, const rw_isolator_sample *signals,
                          rw_isolator_estimate *estimates, rw_isolator_tally *tally) {
    if (!s || (samples && !(signals && estimates))) return RW_BAD_ARGUMENT;
    rw_status status = RW_OK;
    for (size_t i = 0; i < samples; i++)
        if (step(s, signals[i], &estimates[i]) != RW_OK) status = RW_RECOVERED;
    if (tally) *tally = s->tally;
    return status;
}
