#include "ridewatch/kalman.h"

#include "kernels/kernels.h"

struct rw_kalman {
    rw_gaussian estimate;
    const rw_kernel_set *kernels;
    rw_model model; /* Of a linear filter only the sizes are set. */
    const void *parameters;
    rw_health health;
    rw_real *x0, *P0, *max_variance;
    rw_real *u, *x_next, *y_predicted, *outputs;
    rw_real *Bt, *Dt;
    rw_real *A, *C, *readout, *Q, *R; /* Dense, as the model's functions write them. */
};

static void lay_out(rw_kalman *f, rw_arena *arena) {
    const size_t n = f->model.states, p = f->model.inputs, m = f->model.measurements, q = f->model.outputs;
    rw_gaussian *g = &f->estimate;
    g->n = n;
    g->m = m;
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
        {&f->u, 1, p},
        {&f->x_next, 1, n},
        {&f->y_predicted, 1, m},
        {&f->outputs, 1, q},
        {&f->max_variance, 1, n},
        {&f->Bt, p, n},
        {&f->Dt, p, m},
        {&f->A, n, n},
        {&f->C, m, n},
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

static rw_status create(void *memory, size_t bytes, const rw_model *model, const rw_kalman_settings *settings,
                        rw_kalman **filter) {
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
    f->model = *model;
    lay_out(f, &arena);
    rw_copy(f->Q, settings->Q, n * n);
    rw_copy(f->R, settings->R, m * m);
    rw_pad(f->estimate.Q, f->Q, n, n);
    rw_pad(f->estimate.R, f->R, m, m);
    rw_pad(f->x0, settings->x0, 1, n);
    rw_pad(f->P0, settings->P0, n, n);
    rw_fill(f->max_variance, (rw_real)INFINITY, n);
    rw_pad(f->max_variance, settings->max_variance, 1, n);
    start(f);
    return RW_OK;
}

rw_status rw_kalman_init(void *memory, size_t bytes, const rw_linear_model *model,
                         const rw_kalman_settings *settings, rw_kalman **filter) {
    if (!model || !model->A || !model->C || (model->outputs && !model->readout)) return RW_BAD_ARGUMENT;
    const size_t n = model->states, p = model->inputs, m = model->measurements, q = model->outputs;
    if (!rw_dimensions_fit(n, p, m, q) || !rw_all_finite(model->A, n * n) ||
        !rw_all_finite(model->B, n * p) || !rw_all_finite(model->C, m * n) ||
        !rw_all_finite(model->D, m * p) || !rw_all_finite(model->readout, q * n))
        return RW_BAD_ARGUMENT;
    const rw_model sizes = {.states = n, .inputs = p, .measurements = m, .outputs = q};
    const rw_status status = create(memory, bytes, &sizes, settings, filter);
    if (status != RW_OK) return status;
    rw_kalman *f = *filter;
    rw_pad_transposed(f->estimate.At, model->A, n, n);
    rw_pad_transposed(f->Bt, model->B, n, p);
    rw_pad_transposed(f->estimate.Ct, model->C, m, n);
    rw_pad_transposed(f->Dt, model->D, m, p);
    rw_copy(f->readout, model->readout, q * n);
    return RW_OK;
}

rw_status rw_kalman_init_extended(void *memory, size_t bytes, const rw_model *model, const void *parameters,
                                  const rw_kalman_settings *settings, rw_kalman **filter) {
    if (!model || !model->transition || !model->measure || (model->outputs && !model->output))
        return RW_BAD_ARGUMENT;
    const rw_status status = create(memory, bytes, model, settings, filter);
    if (status == RW_OK) (*filter)->parameters = parameters;
    return status;
}

static bool call_model(rw_kalman *f, rw_model_function function, rw_real *value, rw_real *jacobian) {
    const bool done = function(f->parameters, f->estimate.x, f->u, value, jacobian) == RW_OK;
    f->health.failed_model_calls += !done;
    return done;
}

/* out = M x + N u */
static void apply_linear(const rw_kalman *f, rw_real *out, const rw_real *Mt, const rw_real *Nt,
                         size_t rows) {
    rw_fill(out, 0, RW_PADDED(rows));
    f->kernels->add_product(out, Mt, f->estimate.x, rows, f->model.states);
    if (f->model.inputs) f->kernels->add_product(out, Nt, f->u, rows, f->model.inputs);
}

/* Without its correlations, and with the variances' signs mended, P is a covariance again. */
static void repair_covariance(rw_kalman *f) {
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
    const rw_real scale = rw_sqrt(f->max_variance[state] / P[state * stride + state]);
    for (size_t j = 0; j < n; j++) {
        P[state * stride + j] *= scale;
        P[j * stride + state] *= scale;
    }
    P[state * stride + state] = f->max_variance[state];
}

/* Returns false if the estimate was lost and has been restarted. */
static bool keep_sound(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    for (size_t i = 0; i < g->n; i++) {
        const rw_real variance = g->P[i * RW_PADDED(g->n) + i];
        if (!isfinite(variance + g->x[i])) {
            f->health.restarts++;
            start(f);
            return false;
        }
        if (variance < 0) repair_covariance(f);
        if (rw_abs(variance) > f->max_variance[i]) limit_variance(f, i);
    }
    return true;
}

static void correct(rw_kalman *f, const rw_real *y) {
    const rw_gaussian *g = &f->estimate;
    if (f->model.noise) {
        f->model.noise(f->parameters, g->x, f->u, f->Q, f->R);
        rw_pad(g->Q, f->Q, g->n, g->n);
        rw_pad(g->R, f->R, g->m, g->m);
    }
    if (!f->model.measure) apply_linear(f, f->y_predicted, g->Ct, f->Dt, g->m);
    else if (call_model(f, f->model.measure, f->y_predicted, f->C))
        rw_pad_transposed(g->Ct, f->C, g->m, g->n);
    else rw_fill(f->y_predicted, RW_NAN, g->m);
    for (size_t i = 0; i < g->m; i++) g->innovation[i] = y[i] - f->y_predicted[i];

    const rw_correction result = f->kernels->correct(g);
    if (result == RW_CORRECTED_WITHOUT_REDUNDANT) f->health.failed_factorisations++;
    if (result == RW_INDEFINITE) {
        repair_covariance(f);
        for (size_t i = 0; i < g->m; i++)
            if (g->verdict[i] == RW_USED) g->verdict[i] = RW_DROPPED;
    }
    if (f->model.constrain && rw_all_finite(g->x, g->n)) f->model.constrain(f->parameters, g->x);
}

static void predict(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    if (!f->model.transition) {
        apply_linear(f, f->x_next, g->At, f->Bt, g->n);
    } else if (call_model(f, f->model.transition, f->x_next, f->A)) {
        rw_pad_transposed(g->At, f->A, g->n, g->n);
    } else {
        for (size_t i = 0; i < g->n * RW_PADDED(g->n); i++) g->P[i] += g->Q[i];
        return;
    }
    rw_copy(g->x, f->x_next, g->n);
    f->kernels->propagate(g);
}

static rw_real dot(const rw_real *a, const rw_real *b, size_t count) {
    rw_real sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* g P g', for a gradient g */
static rw_real variance_along(rw_kalman *f, const rw_real *gradient) {
    const size_t n = f->estimate.n;
    rw_real *spread = f->x_next; /* free until the prediction */
    rw_fill(spread, 0, RW_PADDED(n));
    f->kernels->add_product(spread, f->estimate.P, gradient, n, n);
    return dot(spread, gradient, n);
}

static void report(rw_kalman *f, const rw_block *block, size_t sample, bool known) {
    const rw_gaussian *g = &f->estimate;
    const size_t n = g->n, q = f->model.outputs;
    rw_report_channels(block, sample, g->m, g->innovation, g->innovation_variance, g->verdict);
    for (size_t i = 0; block->x && i < n; i++) block->x[sample * n + i] = known ? g->x[i] : RW_NAN;
    for (size_t i = 0; block->x_variance && i < n; i++)
        block->x_variance[sample * n + i] = known ? g->P[i * RW_PADDED(n) + i] : RW_NAN;
    if (!q || !(block->outputs || block->output_variance)) return;

    if (f->model.output) known = known && call_model(f, f->model.output, f->outputs, f->readout);
    else
        for (size_t i = 0; i < q; i++) f->outputs[i] = dot(f->readout + i * n, g->x, n);
    if (!known) rw_fill(f->outputs, RW_NAN, q);
    rw_report(block->outputs, sample, f->outputs, q);
    for (size_t i = 0; block->output_variance && i < q; i++)
        block->output_variance[sample * q + i] = known ? variance_along(f, f->readout + i * n) : RW_NAN;
}

rw_status rw_kalman_run(rw_kalman *f, const rw_block *block) {
    if (!f || !rw_block_is_complete(block, f->model.inputs, f->model.measurements)) return RW_BAD_ARGUMENT;
    const uint64_t faults = rw_faults(&f->health);
    for (size_t sample = 0; sample < block->samples; sample++) {
        rw_hold_inputs(f->u, block, sample, f->model.inputs, &f->health);
        correct(f, block->y + sample * f->model.measurements);
        report(f, block, sample, keep_sound(f));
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
