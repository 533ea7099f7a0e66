/* One set of kernels. The including file defines KERNEL_SET, KERNEL_NAME, TARGET and maybe VECTOR_BYTES. */
#include "kernels/product.inc"

#include "kernels/lanes.inc"

/* The short form P - K C P is an elimination in the joint covariance of y and x. It loses digits only where a
 * variance falls steeply: a state's by the correction, or a channel's by the channels before it, as with two
 * sensors that are nearly alike. A fall by more than this factor calls for the Joseph form. */
enum { MILD_FALL = 16 };
INLINE bool is_mild(vector before, vector after) { return all_at_least((rw_real)MILD_FALL * after, before); }

/* Whether these states are finite, and their variances finite and from zero to their ceilings. */
INLINE bool are_sound(vector x, vector variance, vector ceiling) {
    const vector sum = x + variance, zero_if_finite = sum - sum;
    return all_at_least(variance, zero_if_finite) && all_at_least(ceiling, variance);
}

/* Returns whether the channel is used. */
INLINE bool judge_channel(const rw_gaussian *g, size_t i, rw_real innovation, rw_real variance) {
    const rw_verdict verdict = rw_judge(&g->channels[i], innovation, variance);
    g->innovation[i] = innovation;
    g->innovation_variance[i] = variance;
    g->innovation_applied[i] = verdict == RW_USED ? innovation : 0;
    g->verdict[i] = (uint8_t)verdict;
    return verdict == RW_USED;
}

/* Returns whether any is used. */
INLINE bool judge_channels(const rw_gaussian *g, const rw_real *y, const rw_real *predicted, size_t m) {
    bool any = false;
    for (size_t i = 0; i < m; i++)
        any |= judge_channel(g, i, y[i] - predicted[i], g->S[i * RW_PADDED(m) + i]);
    return any;
}

/* The relative error of sums with this many terms, with a margin. */
INLINE rw_real pivot_rounding(size_t n, size_t m) { return 8 * (rw_real)(n + m) * RW_EPSILON; }

/* Factorises S = L D L' over the used channels; the others get an inverse pivot of zero. Then
 * Kt = inverse(L) CP,  residue = inverse(D) Kt,  decorrelated = inverse(L) innovation.
 * Each pivot is held against its own channel's variance, so the units of x and y do not matter. */
static TARGET rw_correction eliminate(const rw_gaussian *g) {
    const size_t n = g->n, m = g->m, ns = RW_PADDED(n), ms = RW_PADDED(m);
    rw_real *const S = g->S, *const Kt = g->Kt, *const decorrelated = g->decorrelated;
    rw_correction result = RW_CORRECTED;
    for (size_t j = 0; j < m; j++) {
        rw_real *const row = S + j * ms, *const shares = g->residue, error = g->innovation_applied[j];
        for (size_t i = 0; i < j; i++) error -= S[i * ms + j] * g->inverse_pivots[i] * decorrelated[i];
        decorrelated[j] = error;
        for (size_t v = 0; v < vectors_in(n); v++) {
            vector sum = ((const vector *)(g->CP + j * ns))[v];
            for (size_t i = 0; i < j; i++) sum -= S[i * ms + j] * ((const vector *)(shares + i * ns))[v];
            ((vector *)(Kt + j * ns))[v] = sum;
        }
        const rw_real pivot = row[j], variance = rw_abs(g->innovation_variance[j]);
        rw_real inverse = 0;
        if (g->verdict[j] == RW_USED && pivot > pivot_rounding(n, m) * variance) {
            inverse = 1 / pivot;
            for (size_t i = j + 1; i < m; i++) add_scaled(S + i * ms, -row[i] * inverse, row, m);
        } else if (g->verdict[j] == RW_USED) {
            if (!(pivot >= -rw_sqrt(RW_EPSILON) * variance) || !isfinite(pivot)) return RW_INDEFINITE;
            g->verdict[j] = RW_DROPPED;
            result = RW_CORRECTED_WITHOUT_REDUNDANT;
        }
        g->inverse_pivots[j] = inverse;
        set_scaled(shares + j * ns, inverse, Kt + j * ns, n);
    }
    return result;
}

/* After `eliminate`: sets x_corrected and variance_corrected, and says whether the correction is mild. */
static TARGET bool look_ahead(const rw_gaussian *g) {
    const size_t n = g->n, stride = RW_PADDED(n) / LANES;
    const vector *const Kt = (const vector *)g->Kt, *const residue = (const vector *)g->residue;
    bool mild = true;
    for (size_t j = 0; j < g->m; j++) mild &= !(g->inverse_pivots[j] * g->innovation_variance[j] > MILD_FALL);
    for (size_t v = 0; v < vectors_in(n); v++) {
        const vector before = diagonal_of(g->P, v, n);
        vector after = before, step = {0};
        for (size_t j = 0; j < g->m; j++) {
            step += g->decorrelated[j] * residue[j * stride + v];
            after -= Kt[j * stride + v] * residue[j * stride + v];
        }
        ((vector *)g->x_corrected)[v] = ((const vector *)g->x)[v] + step;
        ((vector *)g->variance_corrected)[v] = after;
        mild &= is_mild(before, after);
    }
    return mild;
}

#include "kernels/few_channels.inc"

/* After `look_ahead`:  P -= (C P)' inverse(S) C P. */
INLINE void correct_mildly(const rw_gaussian *g) {
    set_scaled(g->x, 1, g->x_corrected, g->n);
    const product update = {g->P, g->P, -1, transposed(g->Kt, g->n), g->residue, g->n, g->m, g->n};
    multiply_part(&update, !g->needs_whole_P, false);
}

/* After `eliminate`:  Kt = inverse(S) CP, with zero rows for the channels not used. */
INLINE void solve_gain(const rw_gaussian *g) {
    const size_t n = g->n, m = g->m, ns = RW_PADDED(n), ms = RW_PADDED(m);
    rw_real *const Kt = g->Kt;
    for (size_t j = m; j-- > 0;) {
        set_scaled(Kt + j * ns, g->inverse_pivots[j], Kt + j * ns, n);
        for (size_t i = 0; i < j; i++) add_scaled(Kt + i * ns, -g->S[i * ms + j], Kt + j * ns, n);
    }
}

/* K = P C' inverse(S);  x += K innovation;  P = (I - K C) P (I - K C)' + K R K'.
 * That Joseph form is taken in steps of rank m:  W = P (I - K C)',  then  P = W - K (C W - R K'). */
static TARGET rw_correction apply_gain(const rw_gaussian *g) {
    const size_t n = g->n, m = g->m;
    const bool quick = look_ahead_quickly(g);
    const rw_correction result = quick ? RW_CORRECTED_AND_SOUND : eliminate(g);
    if (result == RW_INDEFINITE) return result;
    if (quick || look_ahead(g)) {
        correct_mildly(g);
        return result;
    }
    solve_gain(g);
    set_scaled(g->x, 1, g->x_corrected, n);
    multiply((product){g->P, g->P, -1, transposed(g->CP, n), g->Kt, n, m, n});
    multiply((product){g->residue, NULL, 1, dense(g->C, n), g->P, m, n, n});
    multiply((product){g->residue, g->residue, -1, plain(g->R, m), g->Kt, m, m, n});
    multiply((product){g->P, g->P, -1, transposed(g->Kt, n), g->residue, n, m, n});
    return result;
}

/* S = C P C' + R */
static TARGET rw_correction correct(const rw_gaussian *g, const rw_real *y) {
    const size_t n = g->n, m = g->m;
    const rw_real *const predicted = g->linear ? g->innovation : g->y_predicted;
    if (!g->linear) rw_pad_transposed(g->Ct, g->C, m, n);
    multiply((product){g->CP, NULL, 1, transposed(g->Ct, m), g->P, m, n, n});
    if (!predict_channels_quickly(g)) {
        multiply((product){g->S, g->R, 1, plain(g->CP, n), g->Ct, m, n, m});
        if (g->linear) set_product(g->innovation, g->y_predicted, g->Ct, g->x, m, n);
    }
    return judge_channels(g, y, predicted, m) ? apply_gain(g) : RW_CORRECTED;
}

/* With P = H + H' for a triangular H, A P A' is A H A' plus its transpose. A x fills the time of the fold. */
static TARGET void propagate(const rw_gaussian *g) {
    const size_t n = g->n;
    rw_real *const P = g->P, *const next = g->PAt;
    if (!g->linear) rw_pad_transposed(g->At, g->A, n, n);
    multiply_half(g->PAt, P, g->At, n);
    multiply((product){P, NULL, 1, transposed(g->At, n), g->PAt, n, n, n});
    if (g->linear) set_product(next, g->x_next, g->At, g->x, n, n);
    set_scaled(g->x, 1, g->linear ? next : g->x_next, n);
    fold(P, g->Q, n);
}

INLINE bool is_sound_at(const rw_gaussian *g, size_t n) {
    for (size_t v = 0; v < vectors_in(n); v++)
        if (!are_sound(((const vector *)g->x)[v], diagonal_of(g->P, v, n),
                       ((const vector *)g->max_variance)[v]))
            return false;
    return true;
}

static TARGET bool is_sound(const rw_gaussian *g) { return is_sound_at(g, g->n); }

#include "kernels/bank.inc"
#include "kernels/small.inc"
#include "kernels/smoother.inc"
#include "kernels/unscented.inc"

#define JOINED(set, part) set##part
#define PART_OF(set, part) JOINED(set, part)
const rw_kernel_set KERNEL_SET = {KERNEL_NAME, add_product, add_products, steps_for};
const rw_point_kernels PART_OF(KERNEL_SET, _points) = {draw_points, correct_points, propagate_points};
const rw_bank_kernels PART_OF(KERNEL_SET, _banks) = {predict_span, respond};
const rw_smoother_kernels PART_OF(KERNEL_SET, _smoothers) = {blend, set_products, unpad, advance};
