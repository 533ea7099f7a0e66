#include "ridewatch/unscented.h"

#include "covariance_filter.h"

static rw_sigma_points *lay_out(rw_sigma_points *counted, rw_arena *arena, size_t n, size_t m, size_t q) {
    rw_sigma_points *s = rw_arena_take(arena, sizeof *s);
    if (!s) s = counted;
    const size_t count = s->count = 2 * n + 1, widest = n > m ? (n > q ? n : q) : (m > q ? m : q);
    s->lower = rw_arena_matrix(arena, 1, n);
    s->upper = rw_arena_matrix(arena, 1, n);
    s->weights = rw_arena_matrix(arena, 1, count);
    s->root = rw_arena_matrix(arena, n, n);
    s->x = rw_arena_matrix(arena, count, n);
    s->next = rw_arena_matrix(arena, count, n);
    s->y = rw_arena_matrix(arena, count, m);
    s->outputs = rw_arena_matrix(arena, count, q);
    s->weighted = rw_arena_matrix(arena, count, widest);
    return s;
}

rw_status rw_unscented_size(size_t states, size_t inputs, size_t measurements, size_t outputs,
                            size_t *bytes) {
    const rw_status status = rw_kalman_size(states, inputs, measurements, outputs, bytes);
    if (status != RW_OK) return status;
    rw_arena arena = {0};
    lay_out(&(rw_sigma_points){0}, &arena, states, measurements, outputs);
    *bytes += rw_arena_size(&arena);
    return RW_OK;
}

static void draw(rw_kalman *f) {
    if (f->sigma->kernels->draw_points(&f->estimate, f->sigma)) return;
    rw_repair_covariance(f);
    f->sigma->kernels->draw_points(&f->estimate, f->sigma);
}

/* Sends the points through a function of the model, which gives `columns` values for each. */
static bool transform(rw_kalman *f, rw_points_function all, rw_model_function one, rw_real *values,
                      size_t columns, rw_real *unused_jacobian) {
    const rw_sigma_points *s = f->sigma;
    bool done = !all || all(f->parameters, s->count, s->x, f->u, values) == RW_OK;
    for (size_t i = 0; !all && done && i < s->count; i++)
        done = one(f->parameters, s->x + i * RW_PADDED(f->estimate.n), f->u, values + i * RW_PADDED(columns),
                   unused_jacobian) == RW_OK;
    f->health.failed_model_calls += !done;
    return done;
}

static rw_correction correct(rw_kalman *f, const rw_real *y) {
    const rw_sigma_points *s = f->sigma;
    const size_t m = f->estimate.m;
    draw(f);
    if (!transform(f, f->model.measure_points, f->model.measure, s->y, m, f->estimate.C))
        for (size_t i = 0; i < s->count; i++) rw_fill(s->y + i * RW_PADDED(m), RW_NAN, m);
    return f->sigma->kernels->correct_points(&f->estimate, s, y);
}

static bool read_out(rw_kalman *f, bool with_variance) {
    const rw_sigma_points *s = f->sigma;
    const size_t q = f->model.outputs;
    draw(f);
    if (!transform(f, NULL, f->model.output, s->outputs, q, f->readout)) return false;
    rw_fill(f->outputs, 0, RW_PADDED(q));
    f->kernels->add_product(f->outputs, s->outputs, s->weights, q, s->count);
    rw_fill(f->output_variance, 0, q);
    for (size_t i = 0; with_variance && i < s->count; i++)
        for (size_t j = 0; j < q; j++) {
            const rw_real deviation = s->outputs[i * RW_PADDED(q) + j] - f->outputs[j];
            f->output_variance[j] += s->weights[i] * deviation * deviation;
        }
    return true;
}

static bool predict(rw_kalman *f) {
    draw(f);
    if (!transform(f, f->model.transition_points, f->model.transition, f->sigma->next, f->estimate.n,
                   f->estimate.A))
        return false;
    f->sigma->kernels->propagate_points(&f->estimate, f->sigma);
    return true;
}

static const rw_method sampling = {correct, read_out, predict};

static bool sigma_is_valid(const rw_sigma_settings *sigma, const rw_real *x0, size_t n) {
    for (size_t i = 0; i < n; i++) {
        const rw_real x = x0 ? x0[i] : 0;
        if ((sigma->lower && !(sigma->lower[i] <= x)) || (sigma->upper && !(x <= sigma->upper[i])))
            return false;
    }
    return isfinite(sigma->kappa) && (rw_real)n + sigma->kappa > 0;
}

rw_status rw_unscented_init(void *memory, size_t bytes, const rw_model *model, const void *parameters,
                            const rw_kalman_settings *settings, const rw_sigma_settings *sigma,
                            rw_kalman **filter) {
    if (!model || !settings || !(model->transition || model->transition_points) ||
        !(model->measure || model->measure_points) || (model->outputs && !model->output))
        return RW_BAD_ARGUMENT;
    const rw_sigma_settings chosen = sigma ? *sigma : (rw_sigma_settings){0};
    const size_t n = model->states, p = model->inputs, m = model->measurements, q = model->outputs;
    size_t shared, needed;
    if (rw_kalman_size(n, p, m, q, &shared) != RW_OK || rw_unscented_size(n, p, m, q, &needed) != RW_OK ||
        !sigma_is_valid(&chosen, settings->x0, n))
        return RW_BAD_ARGUMENT;
    if (bytes < needed) return RW_TOO_LITTLE_MEMORY;
    const rw_status status = rw_kalman_create(memory, shared, model, &sampling, settings, filter);
    if (status != RW_OK) return status;

    rw_arena arena;
    rw_arena_open(&arena, (unsigned char *)memory + shared, bytes - shared, needed - shared);
    rw_sigma_points *s = (*filter)->sigma = lay_out(NULL, &arena, n, m, q);
    (*filter)->parameters = parameters;
    s->kernels = rw_kernels_for_points((*filter)->kernels);
    s->kappa = chosen.kappa;
    rw_fill(s->lower, -(rw_real)INFINITY, n);
    rw_fill(s->upper, (rw_real)INFINITY, n);
    rw_pad(s->lower, chosen.lower, 1, n);
    rw_pad(s->upper, chosen.upper, 1, n);
    for (size_t i = 0; i < n; i++)
        if (isfinite(s->lower[i]) || isfinite(s->upper[i])) s->bounded = i + 1;
    return RW_OK;
}
