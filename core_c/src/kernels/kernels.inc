/* One set of kernels. The including file defines KERNEL_SET, KERNEL_NAME, TARGET and maybe VECTOR_BYTES. */
#include "kernels/product.inc"

#include "kernels/lanes.inc"

static TARGET void add_product(rw_real *out, const rw_real *Mt, const rw_real *v, size_t rows,
                               size_t columns) {
    multiply((product){out, out, 1, plain(v, columns), Mt, 1, columns, rows});
}

/* Returns whether any channel is used. */
INLINE bool judge_channels(const rw_gaussian *g, size_t m) {
    bool any = false;
    for (size_t i = 0; i < m; i++) {
        g->innovation_variance[i] = g->S[i * RW_PADDED(m) + i];
        const rw_verdict verdict = rw_judge(&g->channels[i], g->innovation[i], g->innovation_variance[i]);
        g->verdict[i] = (uint8_t)verdict;
        g->innovation_applied[i] = verdict == RW_USED ? g->innovation[i] : 0;
        any |= verdict == RW_USED;
    }
    return any;
}

/* Kt = inverse(S) CP by the factorisation S = L D L', over the used channels; the other rows become zero.
 * Each pivot is held against its own channel's variance, so the units of x and y do not matter. */
INLINE rw_correction solve_gain(const rw_gaussian *g, size_t n, size_t m) {
    const size_t ns = RW_PADDED(n), ms = RW_PADDED(m);
    const rw_real rounding =
        8 * (rw_real)(n + m) * RW_EPSILON; /* of sums with this many terms, with a margin */
    rw_real *const S = g->S, *const Kt = g->Kt;
    rw_correction result = RW_CORRECTED;
    for (size_t j = 0; j < m; j++) set_scaled(Kt + j * ns, 1, g->CP + j * ns, n);
    for (size_t j = 0; j < m; j++) {
        g->inverse_pivots[j] = 0;
        if (g->verdict[j] != RW_USED) continue;
        const rw_real pivot = S[j * ms + j], variance = rw_abs(g->innovation_variance[j]);
        if (!(pivot > rounding * variance)) {
            if (!(pivot >= -rw_sqrt(RW_EPSILON) * variance) || !isfinite(pivot)) return RW_INDEFINITE;
            g->verdict[j] = RW_DROPPED;
            result = RW_CORRECTED_WITHOUT_REDUNDANT;
            continue;
        }
        const rw_real inverse = g->inverse_pivots[j] = 1 / pivot;
        for (size_t i = j + 1; i < m; i++) {
            const rw_real share = -S[j * ms + i] * inverse;
            add_scaled(S + i * ms, share, S + j * ms, m);
            add_scaled(Kt + i * ns, share, Kt + j * ns, n);
        }
    }
    for (size_t j = m; j-- > 0;) {
        set_scaled(Kt + j * ns, g->inverse_pivots[j], Kt + j * ns, n);
        for (size_t i = 0; i < j; i++) add_scaled(Kt + i * ns, -S[i * ms + j], Kt + j * ns, n);
    }
    return result;
}

/* S = C P C' + R;  K = P C' inverse(S);  x += K innovation;  P = (I - K C) P (I - K C)' + K R K'.
 * That Joseph form is taken in steps of rank m:  W = P (I - K C)',  then  P = W - K (C W - R K'). */
static TARGET rw_correction correct(const rw_gaussian *g) {
    const size_t n = g->n, m = g->m;
    const factor C = transposed(g->Ct, m);
    multiply((product){g->CP, NULL, 1, C, g->P, m, n, n});
    multiply((product){g->S, g->R, 1, plain(g->CP, n), g->Ct, m, n, m});
    if (!judge_channels(g, m)) return RW_CORRECTED;
    const rw_correction result = solve_gain(g, n, m);
    if (result == RW_INDEFINITE) return result;
    multiply((product){g->x, g->x, 1, plain(g->innovation_applied, m), g->Kt, 1, m, n});
    multiply((product){g->P, g->P, -1, transposed(g->CP, n), g->Kt, n, m, n});
    multiply((product){g->residue, NULL, -1, plain(g->R, m), g->Kt, m, m, n});
    multiply((product){g->residue, g->residue, 1, C, g->P, m, n, n});
    multiply((product){g->P, g->P, -1, transposed(g->Kt, n), g->residue, n, m, n});
    return result;
}

static TARGET void propagate(const rw_gaussian *g) {
    const size_t n = g->n;
    rw_real *const P = g->P;
    multiply((product){g->PAt, NULL, 1, plain(P, n), g->At, n, n, n});
    multiply((product){P, g->Q, 1, transposed(g->At, n), g->PAt, n, n, n});
    mirror(P, n);
}

#include "kernels/bank.inc"
#include "kernels/unscented.inc"

const rw_kernel_set KERNEL_SET = {KERNEL_NAME, add_product,    correct,          propagate,
                                  draw_points, correct_points, propagate_points, predict_span};
