#include "load_state.h"

#include <string.h>

enum { MOST_SAMPLES = 1 << 16 };

static bool effects_fit(const rw_effects *effects, size_t rows) {
    bool fit = effects->direction && effects->directions.values && rw_sparse_fits(&effects->directions, rows);
    for (size_t i = 0; fit && i < effects->count; i++)
        fit = effects->direction[i] < effects->directions.rows &&
              (!i || effects->direction[i - 1] <= effects->direction[i]);
    return fit;
}

static bool is_valid(const rw_balance_model *m) {
    bool valid =
        m && rw_dimensions_fit(m->equations, m->coordinates, m->channels, m->slopes.count) &&
        m->leakage.count <= RW_MAX_DIMENSION && m->equations <= m->coordinates && m->dampers <= m->terms &&
        m->terms <= RW_MAX_DIMENSION && m->rate_hz > 0 && m->samples <= MOST_SAMPLES && m->lines &&
        m->lines <= RW_LINES && m->lines <= m->stroke_lines && m->stroke_lines < (m->samples + 1) / 2 &&
        m->impedances && m->sensed && m->is_spring && m->leakage_owner && m->trials && m->slope_of &&
        m->slope_factor && m->levers.values &&
        m->slopes.count == m->terms + m->channels + RW_TRIALS * m->dampers && m->levers.rows == m->terms &&
        rw_sparse_fits(&m->levers, m->coordinates) && m->sensing.rows == m->channels &&
        rw_sparse_fits(&m->sensing, m->coordinates) && effects_fit(&m->slopes, m->equations + m->channels) &&
        effects_fit(&m->leakage, m->equations + m->channels);
    for (size_t i = 0; valid && i < m->slopes.count; i++) valid = m->slope_of[i] < m->slopes.count;
    for (size_t i = 0; valid && i < m->leakage.count; i++) {
        const size_t owner = m->leakage_owner[i];
        valid = owner < m->leakage.count && m->leakage_owner[owner] == owner;
    }
    return valid;
}

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static rw_spectrum *take_spectra(rw_arena *arena, size_t count) {
    return rw_arena_take(arena, count * sizeof(rw_spectrum));
}

static void lay_out_design(rw_arena *arena, rw_balance *b) {
    const rw_balance_model *m = &b->model;
    b->impedances = take_spectra(arena, m->terms);
    b->sensed = take_spectra(arena, m->sensing.starts[m->channels]);
    b->s = take_spectra(arena, 1);
    b->waves = rw_take_doubles(arena, m->samples, RW_LINES);
    b->all_waves = rw_take_doubles(arena, m->samples, m->stroke_lines);
    b->channel_weights = rw_take_doubles(arena, 1, m->channels);
    b->fast_strokes = rw_take_doubles(arena, m->channels, 2 * m->dampers);
    b->noise_information = rw_take_doubles(arena, 1, b->evidence.parameters);
    b->designed_impedances = take_spectra(arena, m->terms);
    b->leakage = take_spectra(arena, m->leakage.count);
    for (size_t i = 0; i < 2; i++) {
        rw_motion_solver *const solver = i ? &b->tight : &b->loose;
        solver->equation_weights = rw_take_doubles(arena, m->equations, m->equations);
        solver->root = take_spectra(arena, rw_triangle(m->coordinates));
        solver->leakage_factor = rw_take_doubles(arena, m->leakage.count, m->leakage.count);
        solver->leakage_root = rw_take_doubles(arena, m->leakage.count, m->leakage.count);
    }
    b->projector = take_spectra(arena, rw_triangle(b->rows));
    b->explained = take_spectra(arena, larger(b->rows * m->coordinates, RW_CURVES_AT_ONCE));
}

static void lay_out_window(rw_arena *arena, rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const size_t unknowns = m->slopes.count, transformed = larger(m->channels, RW_CURVES_AT_ONCE);
    b->parameters = rw_take_doubles(arena, 1, b->evidence.parameters);
    b->shares = rw_take_doubles(arena, 1, unknowns);
    b->present_impedances = take_spectra(arena, m->terms);
    b->given = take_spectra(arena, b->rows);
    b->residual = take_spectra(arena, b->rows);
    b->motion = take_spectra(arena, m->coordinates);
    b->blow_off = take_spectra(arena, 2 * (m->dampers + RW_DAMPERS_AT_ONCE));
    b->signals = take_spectra(arena, unknowns);
    b->stroke_real = rw_take_doubles(arena, m->stroke_lines, m->dampers);
    b->stroke_imaginary = rw_take_doubles(arena, m->stroke_lines, m->dampers);
    for (size_t i = 0; i < 3; i++) {
        b->row_work[i] = take_spectra(arena, b->rows);
        b->coordinate_work[i] = take_spectra(arena, m->coordinates);
    }
    for (size_t i = 0; i < 2; i++) {
        b->stroke_work[i] = rw_take_doubles(arena, m->stroke_lines, 2 * m->dampers);
        b->leakage_work[i] = rw_take_doubles(arena, 1, m->leakage.count);
        b->anchoring[i] = rw_take_doubles(arena, 4, unknowns + 1);
    }
    b->term_work = take_spectra(arena, m->terms);
    b->window = rw_take_doubles(arena, m->samples + 1, m->channels);
    b->stroke_window = rw_take_doubles(arena, m->samples, 2 * larger(m->dampers, RW_DAMPERS_AT_ONCE));
    b->rates = rw_take_doubles(arena, m->samples, m->dampers);
    b->forces = rw_take_doubles(arena, m->samples, RW_CURVES_AT_ONCE);
    b->real = rw_take_doubles(arena, transformed, RW_LINES);
    b->imaginary = rw_take_doubles(arena, transformed, RW_LINES);
    b->products = rw_take_doubles(arena, unknowns, unknowns);
    b->leaked = rw_take_doubles(arena, m->leakage.count, unknowns);
    b->evidence.normal = rw_take_doubles(arena, unknowns + 1, unknowns + 1);
    b->evidence.sizes = rw_take_doubles(arena, 1, RW_TRIALS * m->dampers);
}

static rw_balance *lay_out(rw_arena *arena, const rw_balance_model *m) {
    rw_balance *const placed = rw_arena_take(arena, sizeof *placed);
    rw_balance b = {.model = *m, .rows = m->equations + m->channels};
    b.evidence = (rw_evidence){.parameters = m->terms + m->channels,
                               .unknowns = m->slopes.count,
                               .stride = RW_PADDED(m->slopes.count + 1)};
    lay_out_design(arena, &b);
    lay_out_window(arena, &b);
    if (placed) *placed = b;
    return placed;
}

size_t rw_balance_size(const rw_balance_model *model) {
    rw_arena arena = {0};
    if (!is_valid(model)) return 0;
    lay_out(&arena, model);
    return rw_arena_size(&arena);
}

static void make_waves(rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const double turn = 2 * acos(-1) / (double)m->samples;
    double *const cosines = b->forces, *const sines = b->forces + m->samples;
    for (size_t t = 0; t < m->samples; t++) {
        cosines[t] = cos(turn * (double)t) / m->rate_hz;
        sines[t] = -sin(turn * (double)t) / m->rate_hz;
    }
    for (size_t t = 0; t < m->samples; t++) {
        double *const row = b->all_waves + t * RW_PADDED(m->stroke_lines);
        for (size_t k = 0; k < m->stroke_lines; k++)
            row[k] = (t <= m->samples / 2 ? cosines : sines)[(k + 1) * t % m->samples];
        rw_copy(b->waves + t * RW_LINES, row, m->lines);
    }
    for (size_t k = 0; k < m->lines; k++) b->s->imaginary[k] = turn * m->rate_hz * (double)(k + 1);
}

rw_status rw_balance_init(rw_balance **balance, void *memory, size_t bytes, const rw_balance_model *model) {
    if (!balance || !is_valid(model)) return RW_BAD_ARGUMENT;
    const rw_load_kernels *kernels = rw_load_kernels_find(model->kernels);
    if (!kernels) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, rw_balance_size(model));
    if (status != RW_OK) return status;
    rw_balance *const b = *balance = lay_out(&arena, model);
    b->kernels = kernels;
    memcpy(b->impedances, model->impedances, model->terms * sizeof(rw_spectrum));
    memcpy(b->sensed, model->sensed, model->sensing.starts[model->channels] * sizeof(rw_spectrum));
    make_waves(b);
    return RW_OK;
}

rw_evidence *rw_balance_evidence(rw_balance *balance) { return balance ? &balance->evidence : NULL; }

rw_status rw_balance_design(rw_balance *b, const rw_balance_weights *w, size_t stage) {
    if (!b || stage >= RW_BALANCE_DESIGN_STAGES || (stage && stage != b->stages_done)) return RW_BAD_ARGUMENT;
    const rw_balance_model *m = &b->model;
    if (!stage) {
        if (!w || !w->scales || !w->channels || !w->tight || !w->loose || !w->leakage || !w->fast_strokes)
            return RW_BAD_ARGUMENT;
        rw_copy(b->parameters, w->scales, m->terms);
        rw_copy(b->channel_weights, w->channels, m->channels);
        rw_copy(b->tight.equation_weights, w->tight, m->equations * m->equations);
        rw_copy(b->loose.equation_weights, w->loose, m->equations * m->equations);
        memcpy(b->leakage, w->leakage, m->leakage.count * sizeof(rw_spectrum));
        rw_pad(b->fast_strokes, w->fast_strokes, m->channels, 2 * m->dampers);
    }
    b->kernels->design(b, stage);
    b->stages_done = stage + 1;
    b->has_motion = false;
    return RW_OK;
}

rw_status rw_balance_fit_motion(rw_balance *b, const double *readings, const double *parameters) {
    if (!b || !readings || !parameters || b->stages_done != RW_BALANCE_DESIGN_STAGES || !b->evidence.freedom)
        return RW_BAD_ARGUMENT;
    rw_copy(b->parameters, parameters, b->evidence.parameters);
    b->kernels->fit_motion(b, readings);
    b->has_motion = true;
    return RW_OK;
}

rw_status rw_balance_weigh(rw_balance *b) {
    if (!b || !b->has_motion) return RW_BAD_ARGUMENT;
    b->kernels->weigh(b);
    return RW_OK;
}
