#include "ridewatch/bank.h"

#include "kernels/kernels.h"
#include "schedule.h"

/* Enough samples to hide the reading of a filter's matrices, and few enough to stay in the first cache. */
enum { LONGEST_SPAN = 24 };
#define LOG_TWO_PI ((rw_real)1.8378770664093453)

struct rw_bank {
    rw_bank_design design;
    const rw_kernel_set *kernels;
    rw_predictor *predictors;
    rw_span span;
    size_t span_limit;
    rw_real tuned_at;
    size_t point; /* of a modal design */
    bool whiteners_are_stale;
    rw_health health;
    rw_channel *channels;
    uint8_t *verdict;
    rw_real *z, *z_next, *scratch;
};

static void lay_out(rw_bank *b, rw_arena *arena) {
    const size_t filters = b->design.filters, n = b->design.states, m = b->design.measurements;
    b->predictors = rw_arena_take(arena, filters * sizeof(rw_predictor));
    b->channels = rw_arena_take(arena, m * sizeof(rw_channel));
    b->verdict = rw_arena_take(arena, m);
    b->z = rw_arena_matrix(arena, filters, n);
    b->z_next = rw_arena_matrix(arena, filters, n);
    b->scratch = rw_arena_matrix(arena, m, m);
    b->span = (rw_span){.n = n, .m = m};
    b->span.left_out = rw_arena_take(arena, m * sizeof(size_t));
    b->span.y = rw_arena_matrix(arena, LONGEST_SPAN, m);
    b->span.whitened = rw_arena_matrix(arena, LONGEST_SPAN, m);
    b->span.z = rw_arena_matrix(arena, LONGEST_SPAN + 1, n);
    for (size_t i = 0; i < filters; i++) {
        rw_predictor p = {0};
        p.Ft = rw_arena_matrix(arena, n + 1, n); /* one state still has two modal rows */
        p.Gt = rw_arena_matrix(arena, m, n);
        p.Ct = rw_arena_matrix(arena, n, m);
        p.S = rw_arena_matrix(arena, m, m);
        p.Wt = rw_arena_matrix(arena, m, m);
        p.innovation = rw_arena_matrix(arena, LONGEST_SPAN, m);
        p.log_likelihood = rw_arena_matrix(arena, 1, LONGEST_SPAN);
        if (!b->predictors) continue;
        p.z = b->z + i * RW_PADDED(n);
        p.z_next = b->z_next + i * RW_PADDED(n);
        b->predictors[i] = p;
    }
}

static bool is_table(const rw_real *values, size_t count) { return values && rw_all_finite(values, count); }

static bool design_is_valid(const rw_bank_design *d) {
    if (!d || !d->filters || !d->measurements || !rw_schedule_is_valid(&d->schedule) ||
        !rw_dimensions_fit(d->states, 0, d->measurements, d->filters))
        return false;
    const size_t n = d->states, m = d->measurements, side = n + m + 2 * LONGEST_SPAN;
    if (d->filters > SIZE_MAX / (4 * sizeof(rw_real) * side * side)) return false;
    const size_t all = d->filters * (d->schedule.points ? d->schedule.points : 1);
    if ((d->basis || d->inverse_basis) &&
        !(is_table(d->basis, all * n * n) && is_table(d->inverse_basis, all * n * n)))
        return false;
    return is_table(d->F, all * n * (d->basis ? 2 : n)) && is_table(d->G, all * n * m) &&
           is_table(d->C, all * m * n) && is_table(d->S, all * m * m);
}

rw_status rw_bank_size(const rw_bank_design *design, size_t *bytes) {
    if (!bytes || !design_is_valid(design)) return RW_BAD_ARGUMENT;
    rw_bank counted = {.design = *design};
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

/* z = the present point's matrix of `bases` times z, in every filter */
static void change_basis(rw_bank *b, const rw_real *bases) {
    const size_t n = b->design.states;
    for (size_t f = 0; bases && f < b->design.filters; f++) {
        const rw_predictor *p = &b->predictors[f];
        const rw_real *basis = bases + (b->point * b->design.filters + f) * n * n;
        for (size_t i = 0; i < n; i++) p->z_next[i] = rw_dot(basis + i * n, p->z, n);
        rw_copy(p->z, p->z_next, n);
    }
}

/* Takes up the design at `value`, which lies within the grid. z must hold x. */
static void tune(rw_bank *b, rw_real value) {
    const rw_bank_design *d = &b->design;
    const size_t n = d->states, m = d->measurements;
    rw_blend at = rw_schedule_locate(&d->schedule, value);
    b->span.modal = d->basis != NULL;
    b->point = rw_blend_nearest(at);
    if (d->basis) at = (rw_blend){b->point, b->point, 0};
    for (size_t f = 0; f < d->filters; f++) {
        const rw_predictor *p = &b->predictors[f];
        const rw_blend own = {at.lower * d->filters + f, at.upper * d->filters + f, at.weight};
        rw_blend_transposed(p->Ft, d->F, own, n, d->basis ? 2 : n);
        rw_blend_transposed(p->Gt, d->G, own, n, m);
        rw_blend_transposed(p->Ct, d->C, own, m, n);
        rw_blend_transposed(p->S, d->S, own, m, m);
    }
    change_basis(b, d->inverse_basis);
    b->tuned_at = value;
    b->whiteners_are_stale = true;
}

static bool calls_for_tuning(const rw_bank *b, const rw_block *block, size_t sample) {
    const rw_schedule *s = &b->design.schedule;
    if (!s->points || !isfinite(block->at[sample])) return false;
    const rw_real value = rw_schedule_clamp(s, block->at[sample]), here = s->grid[b->point];
    if (!b->span.modal) return rw_abs(value - b->tuned_at) > s->resolution;
    if (value == here) return false;
    const rw_real neighbour = s->grid[value > here ? b->point + 1 : b->point - 1];
    return rw_abs(value - here) > rw_abs(neighbour - here) / 2 + s->resolution;
}

rw_status rw_bank_reset(rw_bank *b) {
    if (!b) return RW_BAD_ARGUMENT;
    rw_fill(b->z, 0, b->design.filters * RW_PADDED(b->design.states));
    for (size_t i = 0; i < b->design.measurements; i++) b->channels[i].gated_in_a_row = 0;
    b->span_limit = LONGEST_SPAN;
    tune(b, rw_schedule_clamp(&b->design.schedule, -(rw_real)INFINITY));
    return RW_OK;
}

rw_status rw_bank_init(void *memory, size_t bytes, const rw_bank_design *design, rw_kernels kernels,
                       rw_bank **bank) {
    size_t needed;
    if (!bank || rw_bank_size(design, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernel_set = rw_kernels_find(kernels);
    if (!kernel_set) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    rw_bank *b = *bank = rw_arena_take(&arena, sizeof *b);
    b->design = *design;
    b->kernels = kernel_set;
    lay_out(b, &arena);
    return rw_bank_reset(b);
}

rw_status rw_bank_retune(rw_bank *b, const rw_bank_design *design) {
    if (!b || !design_is_valid(design) || design->filters != b->design.filters ||
        design->states != b->design.states || design->measurements != b->design.measurements)
        return RW_BAD_ARGUMENT;
    change_basis(b, b->design.basis);
    b->design = *design;
    tune(b, rw_schedule_clamp(&design->schedule, b->tuned_at));
    return RW_OK;
}

/* W' W = inverse(S) over the used channels, by elimination. False if a channel had to be left out. */
static bool find_whitener(rw_bank *b, rw_predictor *p) {
    const size_t m = b->span.m, ms = RW_PADDED(m);
    rw_real *S = b->scratch, *Wt = p->Wt;
    bool regular = true;
    rw_copy(S, p->S, m * ms);
    rw_fill(Wt, 0, m * ms);
    p->log_normaliser = 0;
    for (size_t j = 0; j < m; j++) Wt[j * ms + j] = b->verdict[j] == RW_USED;
    for (size_t j = 0; j < m; j++) {
        const rw_real pivot = S[j * ms + j];
        const bool sound = pivot > 8 * (rw_real)m * RW_EPSILON * rw_abs(p->S[j * ms + j]);
        const bool used = b->verdict[j] == RW_USED && sound;
        regular &= sound || b->verdict[j] != RW_USED;
        for (size_t i = j + 1; used && i < m; i++) {
            const rw_real share = S[j * ms + i] / pivot;
            for (size_t k = i; k < m; k++) S[i * ms + k] -= share * S[j * ms + k];
            for (size_t k = 0; k <= j; k++) Wt[k * ms + i] -= share * Wt[k * ms + j];
        }
        const rw_real scale = used ? 1 / rw_sqrt(pivot) : 0;
        for (size_t k = 0; k <= j; k++) Wt[k * ms + j] *= scale;
        if (used) p->log_normaliser -= (LOG_TWO_PI + rw_log(pivot)) / 2;
    }
    return regular;
}

static void set_verdict(rw_bank *b, size_t channel, rw_verdict verdict) {
    b->whiteners_are_stale |= (verdict == RW_USED) != (b->verdict[channel] == RW_USED);
    b->verdict[channel] = (uint8_t)verdict;
}

static bool is_missing(const rw_bank *b, const rw_real *y, size_t channel) {
    return b->channels[channel].masked || !isfinite(y[channel]);
}

/* Takes the samples from `first` on that share one tuning and one set of missing channels. */
static void choose_span(rw_bank *b, const rw_block *block, size_t first) {
    const size_t m = b->span.m;
    for (size_t i = 0; i < m; i++)
        set_verdict(b, i, is_missing(b, block->y + first * m, i) ? RW_MISSING : RW_USED);
    size_t count = 1;
    for (; count < b->span_limit && first + count < block->samples; count++) {
        bool differs = calls_for_tuning(b, block, first + count);
        for (size_t i = 0; i < m; i++)
            differs |= is_missing(b, block->y + (first + count) * m, i) != (b->verdict[i] == RW_MISSING);
        if (differs) break;
    }
    b->span.count = count;
}

/* Steps every filter over the span. z stays as it is, so the span can be tried again. */
static void try_span(rw_bank *b, const rw_real *y) {
    rw_span *s = &b->span;
    rw_pad(s->y, y, s->count, s->m);
    s->left_out_count = 0;
    for (size_t i = 0; i < s->m; i++) {
        if (b->verdict[i] == RW_USED) continue;
        s->left_out[s->left_out_count++] = i;
        for (size_t k = 0; k < s->count; k++) s->y[k * RW_PADDED(s->m) + i] = 0;
    }
    for (rw_predictor *p = b->predictors; p < b->predictors + b->design.filters; p++) {
        if (b->whiteners_are_stale && !find_whitener(b, p)) p->log_normaliser = RW_NAN;
        rw_kernels_for_banks(b->kernels)->predict_span(p, s);
    }
    b->whiteners_are_stale = false;
}

static bool is_outside_every_gate(const rw_bank *b, size_t sample, size_t channel) {
    const size_t ms = RW_PADDED(b->span.m);
    const rw_real gate = b->channels[channel].gate_sigmas;
    bool outside = gate > 0 && b->verdict[channel] == RW_USED;
    for (const rw_predictor *p = b->predictors; outside && p < b->predictors + b->design.filters; p++) {
        const rw_real innovation = p->innovation[sample * ms + channel];
        outside = innovation * innovation > gate * gate * p->S[channel * ms + channel];
    }
    return outside;
}

static bool is_lost(const rw_bank *b, size_t sample) {
    bool lost = false;
    for (size_t f = 0; f < b->design.filters; f++) lost |= !isfinite(b->predictors[f].log_likelihood[sample]);
    return lost;
}

/* How many of the span's samples come before the first that needs a gate or a restart. */
static size_t count_ordinary(const rw_bank *b) {
    size_t count = 0;
    while (count < b->span.count && !is_lost(b, count)) count++;
    for (size_t i = 0; i < b->span.m; i++)
        for (size_t k = 0; b->channels[i].gate_sigmas > 0 && k < count; k++)
            if (is_outside_every_gate(b, k, i)) count = k;
    return count;
}

/* Gives the channels of a span their verdicts. Returns whether any was gated. */
static bool judge_span(rw_bank *b) {
    bool gated = false;
    for (size_t i = 0; i < b->span.m; i++) {
        if (b->verdict[i] == RW_MISSING) b->channels[i].missing += b->span.count;
        else set_verdict(b, i, rw_gate(&b->channels[i], is_outside_every_gate(b, 0, i)));
        gated |= b->verdict[i] == RW_GATED;
    }
    return gated;
}

static void report(const rw_bank *b, const rw_block *block, size_t first, bool lost) {
    const size_t filters = b->design.filters, m = b->span.m, ms = RW_PADDED(m);
    for (size_t k = 0, sample = first; k < b->span.count; k++, sample++) {
        for (size_t i = 0; block->verdict && i < m; i++) block->verdict[sample * m + i] = b->verdict[i];
        for (size_t f = 0, row = sample * filters; f < filters; f++, row++) {
            const rw_predictor *p = &b->predictors[f];
            if (block->outputs) block->outputs[row] = lost ? RW_NAN : p->log_likelihood[k];
            for (size_t i = 0; block->innovation && i < m; i++) {
                const rw_real left_out = b->verdict[i] == RW_GATED ? block->y[sample * m + i] : 0;
                block->innovation[row * m + i] =
                    b->verdict[i] == RW_MISSING ? RW_NAN : left_out + p->innovation[k * ms + i];
            }
        }
    }
}

/* A span is stepped in the hope that nothing in it is gated or lost. Where that fails it is cut short, until
 * the odd sample stands alone; then the spans grow again. Returns how many samples were done. */
static size_t run_span(rw_bank *b, const rw_block *block, size_t first) {
    const rw_real *y = block->y + first * b->span.m;
    choose_span(b, block, first);
    try_span(b, y);
    const size_t ordinary = count_ordinary(b), count = b->span.count;
    if (ordinary < count && count > 1) {
        b->span_limit = ordinary ? ordinary : 1;
        return 0;
    }
    if (judge_span(b)) try_span(b, y);
    const bool lost = is_lost(b, 0);
    const size_t values = b->design.filters * RW_PADDED(b->span.n);
    report(b, block, first, lost);
    if (lost) rw_fill(b->z, 0, values);
    else rw_copy(b->z, b->z_next, values);
    b->health.restarts += lost;
    b->span_limit = !ordinary ? 1 : 2 * b->span_limit < LONGEST_SPAN ? 2 * b->span_limit : LONGEST_SPAN;
    return count;
}

rw_status rw_bank_run(rw_bank *b, const rw_block *block) {
    if (!b || !rw_block_is_complete(block, 0, b->span.m) || block->x || block->x_variance ||
        block->output_variance || block->innovation_variance ||
        (block->samples && b->design.schedule.points && !block->at))
        return RW_BAD_ARGUMENT;
    const uint64_t faults = rw_faults(&b->health);
    for (size_t sample = 0; sample < block->samples; sample += run_span(b, block, sample)) {
        if (!calls_for_tuning(b, block, sample)) continue;
        change_basis(b, b->design.basis);
        tune(b, rw_schedule_clamp(&b->design.schedule, block->at[sample]));
    }
    b->health.samples += block->samples;
    return rw_faults(&b->health) == faults ? RW_OK : RW_RECOVERED;
}

rw_status rw_bank_view(rw_bank *b, rw_view *view) {
    if (!b || !view) return RW_BAD_ARGUMENT;
    *view = (rw_view){b->z, NULL, RW_PADDED(b->span.n), b->channels, &b->health, b->kernels->name};
    return RW_OK;
}
