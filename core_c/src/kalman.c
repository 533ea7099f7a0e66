#include "covariance_filter.h"

static void lay_out(rw_kalman *f, rw_arena *arena) {
    const size_t n = f->model.states, p = f->model.inputs, m = f->model.measurements, q = f->model.outputs;
    rw_gaussian *g = &f->estimate;
    g->n = n;
    g->m = m;
    g->needs_whole_P = q > 0; /* for the outputs' variances */
    g->channels = rw_arena_take(arena, m * sizeof(rw_channel));
    g->verdict = rw_arena_take(arena, m);
    const struct {
        rw_real **matrix;
        size_t rows, columns;
    } pieces[] = {
        {&g->x, 1, n},
        {&g->P, n, n},
        {&g->At, n, n},
        {&g->Q, n, n},
        {&g->Ct, n, m},
        {&g->R, m, m},
        {&g->PAt, n, n},
        {&g->CP, m, n},
        {&g->Kt, m, n},
        {&g->residue, m, n},
        {&g->S, m, m},
        {&g->inverse_pivots, 1, m},
        {&g->innovation, 1, m},
        {&g->innovation_variance, 1, m},
        {&g->innovation_applied, 1, m},
        {&g->decorrelated, 1, m},
        {&g->x_corrected, 1, n},
        {&g->variance_corrected, 1, n},
        {&f->u, 1, p},
        {&g->x_next, 1, n},
        {&g->y_predicted, 1, m},
        {&f->outputs, 1, q},
        {&f->output_variance, 1, q},
        {&g->max_variance, 1, n},
        {&f->Bt, p, n},
        {&f->Dt, p, m},
        {&g->A, n, n},
        {&g->C, m, n},
        {&f->readout, q, n},
        {&f->Q, n, n},
        {&f->R, m, m},
        {&f->x0, 1, n},
        {&f->P0, n, n},
    };
    for (size_t i = 0; i < sizeof pieces / sizeof *pieces; i++)
        *pieces[i].matrix = rw_arena_matrix(arena, pieces[i].rows, pieces[i].columns);
}

rw_status rw_kalman_size(size_t states, size_t inputs, size_t measurements, size_t outputs, size_t *bytes) {
    if (!bytes || !measurements || !rw_dimensions_fit(states, inputs, measurements, outputs))
        return RW_BAD_ARGUMENT;
    rw_kalman counted = {
        .model = {.states = states, .inputs = inputs, .measurements = measurements, .outputs = outputs}};
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

static bool is_plausible_covariance(const rw_real *matrix, size_t size) {
    if (!matrix || !rw_all_finite(matrix, size * size)) return false;
    for (size_t i = 0; i < size; i++)
        if (matrix[i * size + i] < 0) return false;
    return true;
}

static bool settings_are_valid(const rw_kalman_settings *settings, size_t n, size_t m) {
    for (size_t i = 0; settings->max_variance && i < n; i++)
        if (!(settings->max_variance[i] > 0)) return false;
    return is_plausible_covariance(settings->Q, n) && is_plausible_covariance(settings->R, m) &&
           is_plausible_covariance(settings->P0, n) && rw_all_finite(settings->x0, n);
}

static void start(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    rw_copy(g->x, f->x0, RW_PADDED(g->n));
    rw_copy(g->P, f->P0, g->n * RW_PADDED(g->n));
}

rw_status rw_kalman_create(void *memory, size_t bytes, const rw_model *model, const rw_method *method,
                           const rw_kalman_settings *settings, rw_kalman **filter) {
    const size_t n = model->states, m = model->measurements;
    size_t needed;
    if (!settings || !filter || rw_kalman_size(n, model->inputs, m, model->outputs, &needed) != RW_OK ||
        !settings_are_valid(settings, n, m))
        return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernels = rw_kernels_find(settings->kernels);
    if (!kernels) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;

    rw_kalman *f = *filter = rw_arena_take(&arena, sizeof *f);
    f->kernels = kernels;
    f->steps = kernels->steps_for(n, m);
    f->method = method;
    f->model = *model;
    lay_out(f, &arena);
    rw_copy(f->Q, settings->Q, n * n);
    rw_copy(f->R, settings->R, m * m);
    rw_pad(f->estimate.Q, f->Q, n, n);
    rw_pad(f->estimate.R, f->R, m, m);
    rw_pad(f->x0, settings->x0, 1, n);
    rw_pad(f->P0, settings->P0, n, n);
    rw_fill(f->estimate.max_variance, (rw_real)INFINITY, n);
    rw_pad(f->estimate.max_variance, settings->max_variance, 1, n);
    start(f);
    return RW_OK;
}

void rw_repair_covariance(rw_kalman *f) {
    const size_t n = f->estimate.n;
    for (size_t i = 0; i < n; i++) {
        rw_real *row = f->estimate.P + i * RW_PADDED(n);
        const rw_real variance = rw_abs(row[i]);
        rw_fill(row, 0, RW_PADDED(n));
        row[i] = variance;
    }
    f->health.failed_factorisations++;
}

/* Scales a state's row and column alike, which keeps its correlations and keeps P positive. */
static void limit_variance(rw_kalman *f, size_t state) {
    const size_t n = f->estimate.n, stride = RW_PADDED(n);
    rw_real *P = f->estimate.P;
    const rw_real ceiling = f->estimate.max_variance[state];
    const rw_real scale = rw_sqrt(ceiling / P[state * stride + state]);
    for (size_t j = 0; j < n; j++) {
        P[state * stride + j] *= scale;
        P[j * stride + state] *= scale;
    }
    P[state * stride + state] = ceiling;
}

/* Returns false if the estimate was lost and has been restarted. */
static bool mend(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    for (size_t i = 0; i < g->n; i++) {
        const rw_real variance = g->P[i * RW_PADDED(g->n) + i];
        if (!isfinite(variance + g->x[i])) {
            f->health.restarts++;
            start(f);
            return false;
        }
        if (variance < 0) rw_repair_covariance(f);
        if (rw_abs(variance) > g->max_variance[i]) limit_variance(f, i);
    }
    return true;
}

static inline bool keep_sound(rw_kalman *f) { return f->steps.is_sound(&f->estimate) || mend(f); }

/* Returns false if the estimate was lost. */
static bool correct(rw_kalman *f, const rw_real *y) {
    const rw_gaussian *g = &f->estimate;
    if (f->model.noise) {
        f->model.noise(f->parameters, g->x, f->u, f->Q, f->R);
        rw_pad(g->Q, f->Q, g->n, g->n);
        rw_pad(g->R, f->R, g->m, g->m);
    }
    const rw_correction result = f->method->correct(f, y);
    if (result == RW_CORRECTED_AND_SOUND && !f->model.constrain) return true;
    if (result == RW_CORRECTED_WITHOUT_REDUNDANT) f->health.failed_factorisations++;
    if (result == RW_INDEFINITE) {
        rw_repair_covariance(f);
        for (size_t i = 0; i < g->m; i++)
            if (g->verdict[i] == RW_USED) g->verdict[i] = RW_DROPPED;
    }
    if (f->model.constrain && rw_all_finite(g->x, g->n)) f->model.constrain(f->parameters, g->x);
    return keep_sound(f);
}

static void predict(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    if (f->method->predict(f)) return;
    const size_t stride = RW_PADDED(g->n);
    for (size_t i = 0; i < g->n; i++)
        for (size_t j = i; j < g->n; j++) {
            g->P[i * stride + j] += g->Q[i * stride + j];
            g->P[j * stride + i] = g->P[i * stride + j];
        }
}

static void report(rw_kalman *f, const rw_block *block, size_t sample, bool known) {
    const rw_gaussian *g = &f->estimate;
    const size_t n = g->n, q = f->model.outputs;
    rw_report_channels(block, sample, g->m, g->innovation, g->innovation_variance, g->verdict);
    rw_real *const x = block->x ? block->x + sample * n : NULL;
    rw_real *const variance = block->x_variance ? block->x_variance + sample * n : NULL;
    const rw_real *const states = g->x, *diagonal = g->P;
    for (size_t i = 0; i < n; i++, diagonal += RW_PADDED(n) + 1) {
        if (x) x[i] = known ? states[i] : RW_NAN;
        if (variance) variance[i] = known ? *diagonal : RW_NAN;
    }
    if (!q || !(block->outputs || block->output_variance)) return;

    if (!known || !f->method->read_out(f, block->output_variance != NULL)) {
        rw_fill(f->outputs, RW_NAN, q);
        rw_fill(f->output_variance, RW_NAN, q);
    }
    rw_report(block->outputs, sample, f->outputs, q);
    rw_report(block->output_variance, sample, f->output_variance, q);
}

rw_status rw_kalman_run(rw_kalman *f, const rw_block *block) {
    if (!f || !rw_block_is_complete(block, f->model.inputs, f->model.measurements)) return RW_BAD_ARGUMENT;
    const uint64_t faults = rw_faults(&f->health);
    for (size_t sample = 0; sample < block->samples; sample++) {
        rw_hold_inputs(f->u, block, sample, f->model.inputs, &f->health);
        report(f, block, sample, correct(f, block->y + sample * f->model.measurements));
        predict(f);
        keep_sound(f);
    }
    f->health.samples += block->samples;
    return rw_faults(&f->health) == faults ? RW_OK : RW_RECOVERED;
}

rw_status rw_kalman_reset(rw_kalman *f) {
    if (!f) return RW_BAD_ARGUMENT;
    start(f);
    rw_fill(f->u, 0, f->model.inputs);
    for (size_t i = 0; i < f->estimate.m; i++) f->estimate.channels[i].gated_in_a_row = 0;
    return RW_OK;
}

rw_status rw_kalman_view(rw_kalman *f, rw_view *view) {
    if (!f || !view) return RW_BAD_ARGUMENT;
    const rw_gaussian *g = &f->estimate;
    *view = (rw_view){g->x, g->P, RW_PADDED(g->n), g->channels, &f->health, f->kernels->name};
    return RW_OK;
}
