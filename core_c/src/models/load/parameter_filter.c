#include "load_state.h"

static bool is_valid(const rw_parameter_model *m) {
    return m && rw_dimensions_fit(m->parameters, m->trials, m->jumps.rows, 0) && m->leader < m->parameters &&
           m->kept && m->following && m->drift && m->jumps.values &&
           rw_sparse_fits(&m->jumps, m->parameters) && m->linked_jumps <= m->jumps.rows && m->jump_size > 0 &&
           m->noise_step > 1 && m->nuisance <= m->trials && m->nuisance_sigma > 0;
}

static rw_parameter_filter *lay_out(rw_arena *arena, const rw_parameter_model *m) {
    rw_parameter_filter *const placed = rw_arena_take(arena, sizeof *placed), f = {.model = *m};
    const size_t n = m->parameters, width = m->trials + 1;
    double **const vectors[] = {
        &f.estimate.expected, &f.estimate.mean, &f.moved, &f.pull, &f.change, &f.left, &f.work};
    double **const squares[] = {&f.estimate.covariance, &f.precision, &f.widened, &f.factor, &f.root};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = rw_take_doubles(arena, 1, n);
    for (size_t i = 0; i < sizeof squares / sizeof *squares; i++) *squares[i] = rw_take_doubles(arena, n, n);
    f.surprise = rw_take_doubles(arena, 1, m->jumps.rows);
    f.solved = rw_take_doubles(arena, n, width > m->jumps.rows ? width : m->jumps.rows);
    f.reduced = rw_take_doubles(arena, width, width);
    if (!placed) return NULL;
    f.estimate.stride = RW_PADDED(n);
    f.estimate.trials_stride = RW_PADDED(width);
    f.estimate.trials = f.reduced + m->nuisance * (RW_PADDED(width) + 1);
    *placed = f;
    return placed;
}

size_t rw_parameter_filter_size(const rw_parameter_model *model) {
    rw_arena arena = {0};
    if (!is_valid(model)) return 0;
    lay_out(&arena, model);
    return rw_arena_size(&arena);
}

rw_status rw_parameter_filter_init(rw_parameter_filter **filter, void *memory, size_t bytes,
                                   const rw_parameter_model *model) {
    if (!filter || !is_valid(model)) return RW_BAD_ARGUMENT;
    const rw_load_kernels *kernels = rw_load_kernels_find(model->kernels);
    if (!kernels) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, rw_parameter_filter_size(model));
    if (status != RW_OK) return status;
    *filter = lay_out(&arena, model);
    (*filter)->kernels = kernels;
    return RW_OK;
}

const rw_parameter_estimate *rw_parameter_filter_estimate(const rw_parameter_filter *filter) {
    return filter ? &filter->estimate : NULL;
}

rw_status rw_parameter_filter_predict(rw_parameter_filter *f, const double *mean, const double *covariance) {
    if (!f || !mean || !covariance) return RW_BAD_ARGUMENT;
    f->corrected = false;
    f->predicted = f->kernels->predict(f, mean, covariance);
    return f->predicted ? RW_OK : RW_BAD_ARGUMENT;
}

static bool fits(const rw_parameter_filter *f, const rw_evidence *e) {
    return f && e && e->parameters == f->model.parameters && e->unknowns == e->parameters + f->model.trials &&
           e->stride == RW_PADDED(e->unknowns + 1) && e->normal && (uintptr_t)e->normal % RW_ALIGNMENT == 0;
}

rw_status rw_parameter_filter_correct(rw_parameter_filter *f, const rw_evidence *evidence,
                                      const double *around, double noise) {
    if (!fits(f, evidence) || !f->predicted || !around || !(noise > 0)) return RW_BAD_ARGUMENT;
    f->corrected = f->kernels->correct(f, evidence, around, noise);
    if (f->corrected) return RW_OK;
    rw_copy(f->estimate.mean, f->estimate.expected, f->model.parameters);
    f->estimate.misfit = INFINITY;
    return RW_RECOVERED;
}

rw_status rw_parameter_filter_weigh_trials(rw_parameter_filter *f, const rw_evidence *evidence) {
    if (!fits(f, evidence)) return RW_BAD_ARGUMENT;
    if (f->corrected && f->kernels->weigh_trials(f, evidence)) return RW_OK;
    rw_fill(f->reduced, 0, (f->model.trials + 1) * f->estimate.trials_stride);
    return RW_RECOVERED;
}
