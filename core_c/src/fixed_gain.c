#include "ridewatch/fixed_gain.h"

#include "kernels/kernels.h"
#include "schedule.h"

/* A matrix of the design, and its present blend, transposed and padded for the kernels. */
typedef struct term {
    rw_table table;
    size_t rows, columns;
    rw_real *blend;
} term;

enum {
    ADVANCE_STATE,
    ADVANCE_U,
    ADVANCE_Y,
    PREDICT_STATE,
    PREDICT_U,
    VARIANCE,
    CORRECT,
    READ_X,
    READ_U,
    READ_Y,
    READ_X_PREVIOUS,
    READ_U_PREVIOUS,
    TERMS
};

struct rw_fixed_gain {
    rw_form form;
    size_t states, inputs, measurements, outputs;
    const rw_kernel_set *kernels;
    rw_schedule schedule;
    rw_real blended_at;
    term terms[TERMS];
    rw_health health;
    rw_channel *channels;
    uint8_t *verdict;
    rw_real *state, *next, *x, *x_previous, *u, *u_previous, *output;
    rw_real *y, *innovation, *innovation_applied, *innovation_variance;
};

static void lay_out(rw_fixed_gain *f, const rw_design *d, rw_arena *arena) {
    const size_t n = f->states = d->states, p = f->inputs = d->inputs;
    const size_t m = f->measurements = d->measurements, q = f->outputs = d->outputs;
    const bool steady = d->form == RW_STEADY_STATE;
    term *t = f->terms;
    f->form = d->form;
    f->schedule = d->schedule;
    t[ADVANCE_STATE] = (term){steady ? d->A : d->F, n, n, NULL};
    t[ADVANCE_U] = (term){steady ? d->B : d->TB, n, p, NULL};
    t[CORRECT] = (term){steady ? d->K : d->H, n, m, NULL};
    if (steady) {
        t[PREDICT_STATE] = (term){d->C, m, n, NULL};
        t[PREDICT_U] = (term){d->D, m, p, NULL};
        t[VARIANCE] = (term){d->innovation_variance, m, 1, NULL};
    } else {
        t[ADVANCE_Y] = (term){d->K, n, m, NULL};
    }
    t[READ_X] = (term){d->readout.x, q, n, NULL};
    t[READ_U] = (term){d->readout.u, q, p, NULL};
    t[READ_Y] = (term){d->readout.y, q, m, NULL};
    t[READ_X_PREVIOUS] = (term){d->readout.x_previous, q, n, NULL};
    t[READ_U_PREVIOUS] = (term){d->readout.u_previous, q, p, NULL};
    for (size_t i = 0; i < TERMS; i++)
        if (t[i].table.values) t[i].blend = rw_arena_matrix(arena, t[i].columns, t[i].rows);

    f->channels = rw_arena_take(arena, m * sizeof(rw_channel));
    f->verdict = rw_arena_take(arena, m);
    f->state = rw_arena_matrix(arena, 1, n);
    f->next = rw_arena_matrix(arena, 1, n);
    f->x = rw_arena_matrix(arena, 1, n);
    f->x_previous = rw_arena_matrix(arena, 1, n);
    f->u = rw_arena_matrix(arena, 1, p);
    f->u_previous = rw_arena_matrix(arena, 1, p);
    f->output = rw_arena_matrix(arena, 1, q);
    f->y = rw_arena_matrix(arena, 1, m);
    f->innovation = rw_arena_matrix(arena, 1, m);
    f->innovation_applied = rw_arena_matrix(arena, 1, m);
    f->innovation_variance = t[VARIANCE].table.values ? t[VARIANCE].blend : rw_arena_matrix(arena, 1, m);
}

static bool term_is_valid(const term *t, size_t points) {
    const size_t matrices = t->table.scheduled ? points : 1;
    return !t->table.values || (matrices && rw_all_finite(t->table.values, matrices * t->rows * t->columns));
}

rw_status rw_fixed_gain_size(const rw_design *d, size_t *bytes) {
    if (!d || !bytes || (d->form != RW_STEADY_STATE && d->form != RW_UNKNOWN_INPUT) ||
        !rw_dimensions_fit(d->states, d->inputs, d->measurements, d->outputs) ||
        !rw_schedule_is_valid(&d->schedule))
        return RW_BAD_ARGUMENT;
    rw_fixed_gain counted = {0};
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, d, &arena);
    for (size_t i = 0; i < TERMS; i++)
        if (!term_is_valid(&counted.terms[i], d->schedule.points)) return RW_BAD_ARGUMENT;
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

/* `value` lies within the grid. */
static void blend(rw_fixed_gain *f, rw_real value) {
    const rw_blend at = rw_schedule_locate(&f->schedule, value);
    for (const term *t = f->terms; t < f->terms + TERMS; t++)
        if (t->blend && t->table.scheduled)
            rw_blend_transposed(t->blend, t->table.values, at, t->rows, t->columns);
    f->blended_at = value;
}

static void follow_schedule(rw_fixed_gain *f, rw_real value) {
    if (!isfinite(value)) return;
    value = rw_schedule_clamp(&f->schedule, value);
    if (rw_abs(value - f->blended_at) > f->schedule.resolution) blend(f, value);
}

static void start(rw_fixed_gain *f) {
    rw_fill(f->state, 0, RW_PADDED(f->states));
    rw_fill(f->x_previous, 0, f->states);
    rw_fill(f->u, 0, f->inputs);
    rw_fill(f->u_previous, 0, f->inputs);
    rw_fill(f->y, 0, f->measurements);
}

rw_status rw_fixed_gain_reset(rw_fixed_gain *f) {
    if (!f) return RW_BAD_ARGUMENT;
    start(f);
    for (size_t i = 0; i < f->measurements; i++) f->channels[i].gated_in_a_row = 0;
    if (f->schedule.points) blend(f, f->schedule.grid[0]);
    return RW_OK;
}

rw_status rw_fixed_gain_init(void *memory, size_t bytes, const rw_design *design, rw_kernels kernels,
                             rw_fixed_gain **filter) {
    size_t needed;
    if (!filter || rw_fixed_gain_size(design, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernel_set = rw_kernels_find(kernels);
    if (!kernel_set) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;

    rw_fixed_gain *f = *filter = rw_arena_take(&arena, sizeof *f);
    f->kernels = kernel_set;
    lay_out(f, design, &arena);
    rw_fill(f->innovation, RW_NAN, f->measurements);
    rw_fill(f->innovation_variance, RW_NAN, f->measurements);
    for (const term *t = f->terms; t < f->terms + TERMS; t++)
        if (t->blend && !t->table.scheduled)
            rw_pad_transposed(t->blend, t->table.values, t->rows, t->columns);
    return rw_fixed_gain_reset(f);
}

/* sum += the term's matrix times `vector` */
static void add(const rw_fixed_gain *f, rw_real *sum, size_t which, const rw_real *vector) {
    const term *t = &f->terms[which];
    if (t->blend) f->kernels->add_product(sum, t->blend, vector, t->rows, t->columns);
}

static void correct_steady_state(rw_fixed_gain *f, const rw_real *y) {
    rw_fill(f->y, 0, RW_PADDED(f->measurements));
    add(f, f->y, PREDICT_STATE, f->state);
    add(f, f->y, PREDICT_U, f->u);
    for (size_t i = 0; i < f->measurements; i++) {
        f->innovation[i] = y[i] - f->y[i];
        f->verdict[i] = (uint8_t)rw_judge(&f->channels[i], f->innovation[i], f->innovation_variance[i]);
        f->innovation_applied[i] = f->verdict[i] == RW_USED ? f->innovation[i] : 0;
        if (f->verdict[i] == RW_USED) f->y[i] = y[i];
    }
    add(f, f->x, CORRECT, f->innovation_applied);
}

static void correct_unknown_input(rw_fixed_gain *f, const rw_real *y) {
    for (size_t i = 0; i < f->measurements; i++) {
        f->verdict[i] = (uint8_t)rw_judge(&f->channels[i], y[i], RW_NAN);
        if (f->verdict[i] == RW_USED) f->y[i] = y[i];
    }
    add(f, f->x, CORRECT, f->y);
}

static void read_out(rw_fixed_gain *f) {
    rw_fill(f->output, 0, RW_PADDED(f->outputs));
    add(f, f->output, READ_X, f->x);
    add(f, f->output, READ_U, f->u);
    add(f, f->output, READ_Y, f->y);
    add(f, f->output, READ_X_PREVIOUS, f->x_previous);
    add(f, f->output, READ_U_PREVIOUS, f->u_previous);
}

static void advance(rw_fixed_gain *f) {
    rw_fill(f->next, 0, RW_PADDED(f->states));
    add(f, f->next, ADVANCE_STATE, f->form == RW_STEADY_STATE ? f->x : f->state);
    add(f, f->next, ADVANCE_U, f->u);
    add(f, f->next, ADVANCE_Y, f->y);
    rw_copy(f->x_previous, f->x, f->states);
    rw_copy(f->u_previous, f->u, f->inputs);
    for (size_t i = 0; i < f->states; i++) f->state[i] = rw_abs(f->next[i]) < RW_NEGLIGIBLE ? 0 : f->next[i];
}

rw_status rw_fixed_gain_run(rw_fixed_gain *f, const rw_block *block) {
    if (!f || !rw_block_is_complete(block, f->inputs, f->measurements) || block->x_variance ||
        block->output_variance || (block->samples && f->schedule.points && !block->at))
        return RW_BAD_ARGUMENT;
    const uint64_t faults = rw_faults(&f->health);
    const size_t n = f->states, m = f->measurements;
    for (size_t sample = 0; sample < block->samples; sample++) {
        if (f->schedule.points) follow_schedule(f, block->at[sample]);
        rw_hold_inputs(f->u, block, sample, f->inputs, &f->health);
        rw_copy(f->x, f->state, RW_PADDED(n));
        if (m)
            (f->form == RW_STEADY_STATE ? correct_steady_state
                                        : correct_unknown_input)(f, block->y + sample * m);
        if (block->outputs) read_out(f);
        advance(f);
        if (!rw_all_finite(f->x, n) || !rw_all_finite(f->state, n)) {
            f->health.restarts++;
            start(f);
            rw_fill(f->x, RW_NAN, n);
            rw_fill(f->output, RW_NAN, f->outputs);
        }
        rw_report(block->x, sample, f->x, n);
        rw_report(block->outputs, sample, f->output, f->outputs);
        rw_report_channels(block, sample, m, f->innovation, f->innovation_variance, f->verdict);
    }
    f->health.samples += block->samples;
    return rw_faults(&f->health) == faults ? RW_OK : RW_RECOVERED;
}

rw_status rw_fixed_gain_view(rw_fixed_gain *f, rw_view *view) {
    if (!f || !view) return RW_BAD_ARGUMENT;
    *view = (rw_view){f->state, NULL, RW_PADDED(f->states), f->channels, &f->health, f->kernels->name};
    return RW_OK;
}
