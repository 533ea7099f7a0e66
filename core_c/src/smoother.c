#include "ridewatch/smoother.h"

#include "kernels/kernels.h"

/* Samples with one blend are stepped together, so that most matrices are read once for them all. */
enum { SPAN = 48 };

struct rw_smoother {
    size_t n, m, q;
    const rw_smoother_kernels *kernels;
    /* The present blends, with padded columns. The passes take turns, so they share the first three.
     * Forward, `advance` is A - K C, which leaves it the only product that goes sample by sample. */
    rw_real *advance, *inject, *read, *predict, *read_innovation;
    /* A row for each sample of the span and one state more. */
    rw_real *states, *predictions, *outputs;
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
    s->predictions = rw_arena_matrix(arena, SPAN, m);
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
    s->kernels = rw_kernels_for_smoothers(kernel_set);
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

/* Lagrange's weights for the four nearest points. Where there are fewer, the last is repeated unweighted. */
static void weigh(const rw_smoother_window *w, rw_real at, const rw_smoother_gains **near, rw_real *weights) {
    const size_t count = w->points < RW_BLENDED ? w->points : RW_BLENDED, below = at < 1 ? 0 : (size_t)at - 1;
    const size_t first = below + count > w->points ? w->points - count : below;
    for (size_t i = 0; i < RW_BLENDED; i++) {
        near[i] = w->gains + first + (i < count ? i : count - 1);
        weights[i] = i < count;
        for (size_t j = 0; j < count; j++)
            if (j != i) weights[i] *= (at - (rw_real)(first + j)) / ((rw_real)i - (rw_real)j);
    }
}

#define EACH(matrix) ((const rw_real *[]){near[0]->matrix, near[1]->matrix, near[2]->matrix, near[3]->matrix})

/* Blends one pass's matrices for a sample, unless `blended_at` says that they are in place. */
static void follow(rw_smoother *s, const rw_smoother_window *w, size_t sample, bool forward,
                   rw_real *blended_at) {
    const rw_real at = w->at ? w->at[sample] : 0;
    if (at == *blended_at) return;
    *blended_at = at;
    const rw_smoother_gains *near[RW_BLENDED];
    rw_real weights[RW_BLENDED];
    weigh(w, at, near, weights);
    const rw_smoother_kernels *const k = s->kernels;
    k->blend(s->advance, forward ? EACH(A) : EACH(F), weights, s->n, s->n);
    k->blend(s->inject, forward ? EACH(K) : EACH(G), weights, s->n, s->m);
    k->blend(s->read, forward ? EACH(H) : EACH(L), weights, s->q, s->n);
    if (forward) {
        k->blend(s->predict, EACH(C), weights, s->m, s->n);
        k->set_products(s->advance, s->advance, -1, s->inject, s->predict, RW_PADDED(s->m), s->n, s->n, s->m);
    } else {
        k->blend(s->read_innovation, EACH(M), weights, s->q, s->m);
    }
}

/* How many of the `left` samples from this one on, in the order of the pass, share its blend. */
static size_t span_from(const rw_smoother_window *w, size_t sample, bool forward, size_t left) {
    size_t count = 1;
    while (count < SPAN && count < left &&
           (!w->at || w->at[forward ? sample + count : sample - count] == w->at[sample]))
        count++;
    return count;
}

/* A missing measurement is taken to equal its prediction, and the next state is begun again from that. */
static void fill_gaps(rw_smoother *s, rw_real *state, const rw_real *y) {
    rw_real *const filled = s->predictions;
    s->kernels->set_products(filled, NULL, 1, s->predict, state, s->n, 1, s->m, s->n);
    for (size_t i = 0; i < s->m; i++) filled[i] = isfinite(y[i]) ? y[i] : filled[i];
    s->kernels->set_products(state + RW_PADDED(s->n), NULL, 1, s->inject, filled, s->m, 1, s->n, s->m);
}

/* Counted from the window's end, so that where a run begins does not change its rounding. */
static bool is_odd(const rw_smoother_window *w, size_t sample) { return (w->samples - sample) % 2; }

static void filter_forward(rw_smoother *s, const rw_smoother_window *w) {
    const rw_smoother_kernels *const kernels = s->kernels;
    const size_t n = s->n, m = s->m, q = s->q, ns = RW_PADDED(n);
    rw_real blended_at = -1;
    rw_copy(s->states, w->x, n);
    for (size_t first = 0, count; first < w->samples; first += count) {
        follow(s, w, first, true, &blended_at);
        count = span_from(w, first, true, w->samples - first);
        const rw_real *const y = w->y + first * m;
        kernels->set_products(s->states + ns, NULL, 1, s->inject, y, m, count, n, m);
        for (size_t k = 0; k < count; k++) {
            rw_real *const state = s->states + k * ns, *const next = state + ns;
            /* A measurement that is not finite has spoilt every element, even under a gain of zero. */
            if (!isfinite(*next)) fill_gaps(s, state, y + k * m);
            kernels->advance(next, s->advance, state, n, is_odd(w, first + k));
            if (first + k + 1 == w->hop) rw_copy(w->x, next, n);
        }
        rw_real *const innovation = w->innovation + first * m;
        kernels->set_products(s->predictions, NULL, 1, s->predict, s->states, ns, count, m, n);
        if (!kernels->unpad(innovation, y, -1, s->predictions, count, m))
            for (size_t i = 0; i < count * m; i++) innovation[i] = isfinite(y[i]) ? innovation[i] : 0;
        kernels->set_products(s->outputs, NULL, 1, s->read, s->states, ns, count, q, n);
        kernels->unpad(w->outputs + first * q, NULL, 1, s->outputs, count, q);
        rw_copy(s->states, s->states + count * ns, ns);
    }
}

/* False if an output is not finite. */
static bool smooth_backward(rw_smoother *s, const rw_smoother_window *w) {
    const rw_smoother_kernels *const kernels = s->kernels;
    const size_t n = s->n, m = s->m, q = s->q, ns = RW_PADDED(n);
    rw_real blended_at = -1;
    bool finite = true;
    rw_fill(s->states, 0, ns);
    for (size_t end = w->samples, count; end; end -= count) {
        follow(s, w, end - 1, false, &blended_at);
        count = span_from(w, end - 1, false, end);
        const size_t first = end - count;
        const rw_real *const innovation = w->innovation + first * m;
        rw_copy(s->states + count * ns, s->states, ns);
        kernels->set_products(s->states, NULL, 1, s->inject, innovation, m, count, n, m);
        for (size_t k = count; k-- > 0;) {
            rw_real *const earlier = s->states + k * ns;
            kernels->advance(earlier, s->advance, earlier + ns, n, is_odd(w, first + k));
        }
        kernels->set_products(s->outputs, NULL, 1, s->read, s->states + ns, ns, count, q, n);
        kernels->set_products(s->outputs, s->outputs, 1, s->read_innovation, innovation, m, count, q, m);
        finite &= kernels->unpad(w->outputs + first * q, w->outputs + first * q, 1, s->outputs, count, q);
    }
    rw_report(w->adjoint, 0, s->states, n);
    return finite;
}

rw_status rw_smoother_run(rw_smoother *s, const rw_smoother_window *w) {
    if (!s || !window_is_valid(w)) return RW_BAD_ARGUMENT;
    filter_forward(s, w);
    if (smooth_backward(s, w) && rw_all_finite(w->x, s->n)) return RW_OK;
    rw_fill(w->x, 0, s->n);
    rw_fill(w->outputs, RW_NAN, w->samples * s->q);
    if (w->adjoint) rw_fill(w->adjoint, 0, s->n);
    return RW_RECOVERED;
}
