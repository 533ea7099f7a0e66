#include "bank_inputs.h"

/* A piston cannot go one way for seconds. A mean over so many blocks is the strokes' filter settling. */
enum { DRIFT_BLOCKS = 5 };

void rw_bank_inputs_lay_out(rw_bank_inputs *in, rw_arena *arena) {
    const rw_damper_bank_design *d = &in->design;
    in->valves = rw_arena_take(arena, d->dampers * sizeof *in->valves);
    in->band_pass = rw_arena_take(arena, d->biquads * sizeof *in->band_pass);
    in->Ft = rw_arena_matrix(arena, 2, d->states);
    in->Gt = rw_arena_matrix(arena, d->sensors, d->states);
    in->Ct = rw_arena_matrix(arena, RW_PADDED(d->states), d->dampers);
    in->Dt = rw_arena_matrix(arena, d->sensors, d->dampers);
    in->z = rw_arena_matrix(arena, 1, d->states);
    in->work = rw_arena_matrix(arena, d->samples + 1, d->states);
    in->readings = rw_arena_matrix(arena, d->samples, d->sensors);
    in->stroke_rates = rw_arena_matrix(arena, d->samples, d->dampers);
    in->row = rw_arena_matrix(arena, 1, d->sensors + d->dampers);
    in->last_row = rw_arena_matrix(arena, 1, d->sensors + d->dampers);
    in->band_states = rw_arena_matrix(arena, 2 * d->biquads, d->sensors + d->dampers);
}

void rw_bank_inputs_init(rw_bank_inputs *in) {
    const rw_damper_bank_design *d = &in->design;
    for (size_t i = 0; i < d->biquads; i++) in->band_pass[i] = d->band_pass[i];
    for (size_t i = 0; i < d->dampers; i++) {
        const rw_damper *curve = &d->damper_curves[i];
        const double lag_samples = curve->damping_Ns_per_m / curve->series_stiffness_N_per_m / d->step_s;
        const double lag_steps = lag_samples / (double)d->decimation;
        /* A held flow reaches the force later than a smooth one, so it is taken later than mid-step. */
        in->valves[i] = (rw_blow_off_valve){.blow_off_m_s = (rw_real)curve->knee_m_per_s,
                                            .slope = (rw_real)curve->slope_above_knee,
                                            .spring = (rw_real)(0.5 / lag_samples),
                                            .next_share = (rw_real)(-1 / expm1(-1 / lag_steps) - lag_steps)};
    }
}

void rw_bank_inputs_reset(rw_bank_inputs *in) {
    const rw_damper_bank_design *d = &in->design;
    in->drift_blocks = 0;
    for (size_t i = 0; i < d->dampers; i++) in->valves[i].carried_m_s = in->valves[i].drift_m_s = 0;
    rw_fill(in->z, 0, d->states);
    rw_fill(in->last_row, 0, d->sensors + d->dampers);
    rw_fill(in->band_states, 0, 2 * d->biquads * RW_PADDED(d->sensors + d->dampers));
}

static void follow_drift(rw_bank_inputs *in) {
    const rw_damper_bank_design *d = &in->design;
    in->drift_blocks += in->drift_blocks < DRIFT_BLOCKS;
    for (size_t i = 0; i < d->dampers; i++) {
        rw_real sum = 0, *drift_m_s = &in->valves[i].drift_m_s;
        for (size_t k = 0; k < d->samples; k++) sum += in->stroke_rates[k * RW_PADDED(d->dampers) + i];
        *drift_m_s += (sum / (rw_real)d->samples - *drift_m_s) / (rw_real)in->drift_blocks;
    }
}

/* The speed that the piston gains through its open valve. Forces are over the damping, and the rule is
 * trapezoidal: force = carried + spring (stroke rate - piston). `locked` is that with the piston at rest. */
static rw_real flow(rw_blow_off_valve *valve, rw_real stroke_rate_m_s) {
    const rw_real locked = valve->carried_m_s + valve->spring * (stroke_rate_m_s - valve->drift_m_s);
    const rw_real beyond = rw_abs(locked) - (1 + valve->spring) * valve->blow_off_m_s;
    const rw_real size = beyond > 0 ? (1 - valve->slope) * beyond / (valve->slope + valve->spring) : 0;
    const rw_real gained = locked < 0 ? -size : size;
    valve->carried_m_s = 2 * (locked - valve->spring * gained) / (1 + valve->spring) - valve->carried_m_s;
    return gained;
}

static void filter_row(const rw_damper_bank_biquad q, rw_real *restrict row, rw_real *restrict first,
                       rw_real *restrict second, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const rw_real x = row[i], y = q.b0 * x + first[i];
        first[i] = q.b1 * x - q.a1 * y + second[i];
        second[i] = q.b2 * x - q.a2 * y;
        row[i] = y;
    }
}

rw_status rw_bank_inputs_run(rw_bank_inputs *in, const rw_kernel_set *kernels, const rw_real *readings,
                             rw_real *steps) {
    const rw_damper_bank_design *d = &in->design;
    const size_t m = d->sensors, width = m + d->dampers, stride = RW_PADDED(width);
    const rw_modal_system system = {in->Ft, in->Gt, in->Ct, 0, m, in->z};
    const rw_responses strokes = {
        1, RW_PADDED(d->states), m, RW_PADDED(d->dampers), &system, d->samples, 1, in->work, kernels->name};
    const rw_status status = rw_responses_run(&strokes, readings, in->stroke_rates);
    if (status != RW_OK) return status;
    rw_pad(in->readings, readings, d->samples, m);
    kernels->add_products(in->stroke_rates, in->Dt, in->readings, d->samples, d->dampers, m);
    follow_drift(in);

    /* One causal filter for all inputs leaves the model's equations between them as they are. */
    for (size_t k = 0; k < d->samples; k++) {
        rw_copy(in->row, readings + k * m, m);
        for (size_t i = 0; i < d->dampers; i++)
            in->row[m + i] = flow(&in->valves[i], in->stroke_rates[k * RW_PADDED(d->dampers) + i]);
        for (size_t i = 0; i < d->biquads; i++) {
            rw_real *const first = in->band_states + 2 * i * stride;
            filter_row(in->band_pass[i], in->row, first, first + stride, width);
        }
        if (k % d->decimation) continue;
        rw_copy(steps, in->last_row, width);
        for (size_t i = m; i < width; i++) steps[i] += in->valves[i - m].next_share * (in->row[i] - steps[i]);
        rw_copy(in->last_row, in->row, width);
        steps += width;
    }
    for (rw_real *state = in->band_states; state < in->band_states + 2 * d->biquads * stride; state++)
        if (rw_abs(*state) < RW_NEGLIGIBLE) *state = 0;
    return RW_OK;
}
