#include "ridewatch/smoother.h"

#include "kernels/kernels.h"

/* Samples with one blend are stepped together, so that most matrices are read once for them all. */
enum { SPAN = 24 };

struct rw_smoother {
    size_t n, m, q;
    const rw_kernel_set *kernels;
    /* The present blends, with padded columns. The passes take turns, so they share the first four. */
    rw_real *advance, *inject, *read, *predict, *read_innovation;
    /* A row for each sample of the span in the order of the pass, and a state after the last. */
    rw_real *states, *innovations, *outputs;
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
    s->states = rw_arena_matrix(arena, SPAN + 1, n);
    s->innovations = rw_arena_matrix(arena, SPAN, m);
    s->outputs = rw_arena_matrix(arena, SPAN, q);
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

static void blend(rw_real *restrict out, const rw_real *const from[NEAREST], const rw_real *weights,
                  size_t rows, size_t columns) {
    const rw_real a = weights[0], b = weights[1], c = weights[2], d = weights[3];
    for (size_t j = 0; j < columns; j++, out += RW_PADDED(rows))
        for (size_t i = 0, at = j * rows; i < rows; i++, at++)
            out[i] = a * from[0][at] + b * from[1][at] + c * from[2][at] + d * from[3][at];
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

/* How many of the `left` samples from this one on, in the order of the pass, share its blend. */
static size_t span_from(const rw_smoother_window *w, size_t sample, bool forward, size_t left) {
    size_t count = 1;
    while (count < SPAN && count < left &&
           (!w->at || w->at[forward ? sample + count : sample - count] == w->at[sample]))
        count++;
    return count;
}

/* Adds the share of the span's state `index` to the next one, which holds that of the innovation. */
static void advance(rw_smoother *s, size_t index) {
    rw_real *const state = s->states + index * RW_PADDED(s->n), *const next = state + RW_PADDED(s->n);
    s->kernels->add_product(next, s->advance, state, s->n, s->n);
    for (size_t i = 0; i < s->n; i++) next[i] = rw_abs(next[i]) < RW_NEGLIGIBLE ? 0 : next[i];
}

static void filter_forward(rw_smoother *s, const rw_smoother_window *w) {
    const size_t ns = RW_PADDED(s->n), qs = RW_PADDED(s->q);
    rw_real blended_at = -1, *const predicted = s->innovations;
    rw_copy(s->states, w->x, s->n);
    for (size_t first = 0, count; first < w->samples; first += count) {
        follow(s, w, first, true, &blended_at);
        count = span_from(w, first, true, w->samples - first);
        rw_fill(s->states + ns, 0, count * ns);
        for (size_t k = 0; k < count; k++) {
            rw_fill(predicted, 0, RW_PADDED(s->m));
            s->kernels->add_product(predicted, s->predict, s->states + k * ns, s->m, s->n);
            const rw_real *y = w->y + (first + k) * s->m;
            rw_real *innovation = w->innovation + (first + k) * s->m, *next = s->states + (k + 1) * ns;
            for (size_t i = 0; i < s->m; i++) innovation[i] = isfinite(y[i]) ? y[i] - predicted[i] : 0;
            s->kernels->add_product(next, s->inject, innovation, s->n, s->m);
            advance(s, k);
            if (first + k + 1 == w->hop) rw_copy(w->x, next, s->n);
        }
        rw_fill(s->outputs, 0, count * qs);
        s->kernels->add_products(s->outputs, s->read, s->states, count, s->q, s->n);
        for (size_t k = 0; k < count; k++) rw_report(w->outputs, first + k, s->outputs + k * qs, s->q);
        rw_copy(s->states, s->states + count * ns, ns);
    }
}

static void smooth_backward(rw_smoother *s, const rw_smoother_window *w) {
    const size_t ns = RW_PADDED(s->n), qs = RW_PADDED(s->q);
    rw_real blended_at = -1;
    rw_fill(s->states, 0, ns);
    for (size_t left = w->samples, count; left; left -= count) {
        const size_t last = left - 1;
        follow(s, w, last, false, &blended_at);
        count = span_from(w, last, false, left);
        for (size_t k = 0; k < count; k++) {
            rw_copy(s->innovations + k * RW_PADDED(s->m), w->innovation + (last - k) * s->m, s->m);
            rw_copy(s->outputs + k * qs, w->outputs + (last - k) * s->q, s->q);
        }
        rw_fill(s->states + ns, 0, count * ns);
        s->kernels->add_products(s->states + ns, s->inject, s->innovations, count, s->n, s->m);
        for (size_t k = 0; k < count; k++) advance(s, k);
        s->kernels->add_products(s->outputs, s->read, s->states, count, s->q, s->n);
        s->kernels->add_products(s->outputs, s->read_innovation, s->innovations, count, s->q, s->m);
        for (size_t k = 0; k < count; k++) rw_report(w->outputs, last - k, s->outputs + k * qs, s->q);
        rw_copy(s->states, s->states + count * ns, ns);
    }
    rw_report(w->adjoint, 0, s->states, s->n);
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
