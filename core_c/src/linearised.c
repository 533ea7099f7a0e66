/* The steps of the Kalman and extended filters. */
#include "covariance_filter.h"

static bool call_model(rw_kalman *f, rw_model_function function, rw_real *value, rw_real *jacobian) {
    const bool done = function(f->parameters, f->estimate.x, f->u, value, jacobian) == RW_OK;
    f->health.failed_model_calls += !done;
    return done;
}

/* out = N u */
static void apply_inputs(const rw_kalman *f, rw_real *out, const rw_real *Nt, size_t rows) {
    rw_fill(out, 0, RW_PADDED(rows));
    f->kernels->add_product(out, Nt, f->u, rows, f->model.inputs);
}

static rw_correction correct(rw_kalman *f, const rw_real *y) {
    const rw_gaussian *g = &f->estimate;
    if (g->linear) {
        if (f->model.inputs) apply_inputs(f, g->y_predicted, f->Dt, g->m);
    } else if (!call_model(f, f->model.measure, g->y_predicted, g->C)) {
        rw_fill(g->y_predicted, RW_NAN, g->m);
    }
    return f->steps.correct(g, y);
}

/* g P g', for a gradient g */
static rw_real variance_along(rw_kalman *f, const rw_real *gradient) {
    const size_t n = f->estimate.n;
    rw_real *spread = f->estimate.PAt; /* free until the prediction */
    rw_fill(spread, 0, RW_PADDED(n));
    f->kernels->add_product(spread, f->estimate.P, gradient, n, n);
    return rw_dot(spread, gradient, n);
}

static bool read_out(rw_kalman *f, bool with_variance) {
    const size_t n = f->estimate.n;
    if (f->model.output && !call_model(f, f->model.output, f->outputs, f->readout)) return false;
    for (size_t i = 0; i < f->model.outputs; i++) {
        if (!f->model.output) f->outputs[i] = rw_dot(f->readout + i * n, f->estimate.x, n);
        if (with_variance) f->output_variance[i] = variance_along(f, f->readout + i * n);
    }
    return true;
}

static bool predict(rw_kalman *f) {
    const rw_gaussian *g = &f->estimate;
    if (g->linear) {
        if (f->model.inputs) apply_inputs(f, g->x_next, f->Bt, g->n);
    } else if (!call_model(f, f->model.transition, g->x_next, g->A)) {
        return false;
    }
    f->steps.propagate(g);
    return true;
}

static const rw_method linearising = {correct, read_out, predict};

rw_status rw_kalman_init(void *memory, size_t bytes, const rw_linear_model *model,
                         const rw_kalman_settings *settings, rw_kalman **filter) {
    if (!model || !model->A || !model->C || (model->outputs && !model->readout)) return RW_BAD_ARGUMENT;
    const size_t n = model->states, p = model->inputs, m = model->measurements, q = model->outputs;
    if (!rw_dimensions_fit(n, p, m, q) || !rw_all_finite(model->A, n * n) ||
        !rw_all_finite(model->B, n * p) || !rw_all_finite(model->C, m * n) ||
        !rw_all_finite(model->D, m * p) || !rw_all_finite(model->readout, q * n))
        return RW_BAD_ARGUMENT;
    const rw_model sizes = {.states = n, .inputs = p, .measurements = m, .outputs = q};
    const rw_status status = rw_kalman_create(memory, bytes, &sizes, &linearising, settings, filter);
    if (status != RW_OK) return status;
    rw_kalman *f = *filter;
    f->estimate.linear = true;
    rw_copy(f->estimate.A, model->A, n * n);
    rw_copy(f->estimate.C, model->C, m * n);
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
    const rw_status status = rw_kalman_create(memory, bytes, model, &linearising, settings, filter);
    if (status == RW_OK) (*filter)->parameters = parameters;
    return status;
}
