#include "ridewatch/smoother.h"

#include "kernels/kernels.h"

struct rw_smoother {
    size_t n, m, q;
    const rw_kernel_set *kernels;
    /* The present blends, transposed and padded. The passes take turns, so they share the first four. */
    rw_real *advance, *inject, *read, *predict, *read_innovation;
    rw_real *state, *next, *predicted, *output;
};

static void lay_out(rw_smoother *s, size_t n, size_t m, size_t q, rw_arena *arena) {
    s->n = n;
    s->m = m;
    s->q = q;
    s->advance = rw_arena_matrix(arena, n, n);
    s->inject = rw_arena_matrix(arena, m, n);
    s->read = rw_arena_matrix(arena, n, q);
    s->predict = rw_arena_matrix(arena, n, m);
    s->read_innovation = rw_arena_matrix(arena, m, q);
    s->state = rw_arena_matrix(arena, 1, n);
    s->next = rw_arena_matrix(arena, 1, n);
    s->predicted = rw_arena_matrix(arena, 1, m);
    s->output = rw_arena_matrix(arena, 1, q);
}

rw_status rw_smoother_size(size_t states, size_t measurements, size_t outputs, size_t *bytes) {
    if (!bytes || !measurements || !outputs || !rw_dimensions_fit(states, 0, measurements, outputs))
        return RW_BAD_ARGUMENT;
    rw_smoother counted;
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, states, measurements, outputs, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_smoother_init(void *memory, size_t bytes, size_t states, size_t measurements, size_t outputs,
                           rw_kernels kernels, rw_smoother **smoother) {
    size_t needed;
    if (!smoother || rw_smoother_size(states, measurements, outputs, &needed) != RW_OK)
        return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernel_set = rw_kernels_find(kernels);
    if (!kernel_set) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    rw_smoother *s = *smoother = rw_arena_take(&arena, sizeof *s);
    s->kernels = kernel_set;
    lay_out(s, states, measurements, outputs, &arena);
    return RW_OK;
}

static bool window_is_valid(const rw_smoother_window *w) {
    if (!w || !w->points || !w->gains || !w->x || w->hop > w->samples) return false;
    if (w->samples && (!w->y || !w->outputs || !w->innovation)) return false;
    for (const rw_smoother_gains *g = w->gains; g < w->gains + w->points; g++)
        if (!g->A || !g->C || !g->K || !g->H || !g->F || !g->G || !g->L || !g->M) return false;
    for (size_t i = 0; w->at && i < w->samples; i++)
        if (!(w->at[i] >= 0 && w->at[i] <= (rw_real)(w->points - 1))) return false;
    return true;
}

enum { NEAREST = 4 };

/* Lagrange's weights for the four nearest points. Where there are fewer, the last is repeated unweighted. */
static void weigh(const rw_smoother_window *w, rw_real at, const rw_smoother_gains **near, rw_real *weights) {
    const size_t count = w->points < NEAREST ? w->points : NEAREST, below = at < 1 ? 0 : (size_t)at - 1;
    const size_t first = below + count > w->points ? w->points - count : below;
    for (size_t i = 0; i < NEAREST; i++) {
        near[i] = w->gains + first + (i < count ? i : count - 1);
        weights[i] = i < count;
        for (size_t j = 0; j < count; j++)
            if (j != i) weights[i] *= (at - (rw_real)(first + j)) / ((rw_real)i - (rw_real)j);
    }
}

static void blend(rw_real *out, const rw_real *const from[NEAREST], const rw_real *weights, size_t rows,
                  size_t columns) {
    const rw_real a = weights[0], b = weights[1], c = weights[2], d = weights[3];
    for (size_t i = 0, at = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++, at++)
            out[j * RW_PADDED(rows) + i] =
                a * from[0][at] + b * from[1][at] + c * from[2][at] + d * from[3][at];
}

#define EACH(matrix) ((const rw_real *[]){near[0]->matrix, near[1]->matrix, near[2]->matrix, near[3]->matrix})

/* Blends one pass's matrices for a sample, unless `blended_at` says that they are in place. */
static void follow(rw_smoother *s, const rw_smoother_window *w, size_t sample, bool forward,
                   rw_real *blended_at) {
    const rw_real at = w->at ? w->at[sample] : 0;
    if (at == *blended_at) return;
    *blended_at = at;
    const rw_smoother_gains *near[NEAREST];
    rw_real weights[NEAREST];
    weigh(w, at, near, weights);
    blend(s->advance, forward ? EACH(A) : EACH(F), weights, s->n, s->n);
    blend(s->inject, forward ? EACH(K) : EACH(G), weights, s->n, s->m);
    blend(s->read, forward ? EACH(H) : EACH(L), weights, s->q, s->n);
    if (forward) blend(s->predict, EACH(C), weights, s->m, s->n);
    else blend(s->read_innovation, EACH(M), weights, s->q, s->m);
}

static void advance(rw_smoother *s, const rw_real *innovation) {
    rw_fill(s->next, 0, RW_PADDED(s->n));
    s->kernels->add_product(s->next, s->advance, s->state, s->n, s->n);
    s->kernels->add_product(s->next, s->inject, innovation, s->n, s->m);
    /* Without input the state decays into subnormal numbers, on which some processors crawl. */
    const rw_real negligible = RW_SMALLEST / RW_EPSILON;
    for (size_t i = 0; i < s->n; i++) s->state[i] = rw_abs(s->next[i]) < negligible ? 0 : s->next[i];
}

static void filter_forward(rw_smoother *s, const rw_smoother_window *w) {
    rw_real blended_at = -1;
    rw_copy(s->state, w->x, s->n);
    for (size_t sample = 0; sample < w->samples; sample++) {
        follow(s, w, sample, true, &blended_at);
        rw_fill(s->predicted, 0, RW_PADDED(s->m));
        s->kernels->add_product(s->predicted, s->predict, s->state, s->m, s->n);
        const rw_real *y = w->y + sample * s->m;
        rw_real *innovation = w->innovation + sample * s->m;
        for (size_t i = 0; i < s->m; i++) innovation[i] = isfinite(y[i]) ? y[i] - s->predicted[i] : 0;
        rw_fill(s->output, 0, RW_PADDED(s->q));
        s->kernels->add_product(s->output, s->read, s->state, s->q, s->n);
        rw_report(w->outputs, sample, s->output, s->q);
        advance(s, innovation);
        if (sample + 1 == w->hop) rw_copy(w->x, s->state, s->n);
    }
}

static void smooth_backward(rw_smoother *s, const rw_smoother_window *w) {
    rw_real blended_at = -1;
    rw_fill(s->state, 0, s->n);
    for (size_t sample = w->samples; sample-- > 0;) {
        follow(s, w, sample, false, &blended_at);
        const rw_real *innovation = w->innovation + sample * s->m;
        rw_copy(s->output, w->outputs + sample * s->q, s->q);
        s->kernels->add_product(s->output, s->read, s->state, s->q, s->n);
        s->kernels->add_product(s->output, s->read_innovation, innovation, s->q, s->m);
        rw_report(w->outputs, sample, s->output, s->q);
        advance(s, innovation);
    }
    rw_report(w->adjoint, 0, s->state, s->n);
}

rw_status rw_smoother_run(rw_smoother *s, const rw_smoother_window *w) {
    if (!s || !window_is_valid(w)) return RW_BAD_ARGUMENT;
    filter_forward(s, w);
    smooth_backward(s, w);
    if (rw_all_finite(w->x, s->n) && rw_all_finite(w->outputs, w->samples * s->q)) return RW_OK;
    rw_fill(w->x, 0, s->n);
    rw_fill(w->outputs, RW_NAN, w->samples * s->q);
    if (w->adjoint) rw_fill(w->adjoint, 0, s->n);
    return RW_RECOVERED;
}
