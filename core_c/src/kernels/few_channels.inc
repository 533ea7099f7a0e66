/* `eliminate` and `look_ahead` for a few channels, unrolled so that the pivots never leave the registers. */

#if VECTOR_BYTES >= 32
enum { FEW = 6 };

/* S = L D L': L is shares', and errors = inverse(L) innovation. */
typedef struct pivots {
    rw_real shares[FEW][FEW], inverses[FEW], errors[FEW];
} pivots;

/* By the determinant, the second division need not wait for the first. */
INLINE bool find_two_pivots(pivots *p) {
    const rw_real first = p->shares[0][0], shared = p->shares[0][1], both = first * p->shares[1][1];
    const rw_real determinant = both - shared * shared;
    if (!(first > 0 && determinant > rw_abs(both) / MILD_FALL + RW_NEGLIGIBLE)) return false;
    p->inverses[0] = 1 / first;
    p->inverses[1] = first / determinant;
    p->shares[0][1] = shared * p->inverses[0];
    p->errors[1] -= p->shares[0][1] * p->errors[0];
    return true;
}

/* `shares` comes holding S, and `errors` the innovations that apply. False at a pivot that is not mild. */
INLINE bool find_pivots(pivots *p, const bool used[], size_t m) {
    if (m == 2 && USUALLY(used[0] && used[1])) return find_two_pivots(p);
    rw_real variances[FEW];
    EACH(j, m) variances[j] = rw_abs(p->shares[j][j]);
    EACH(j, m) {
        rw_real *const row = p->shares[j];
        p->inverses[j] = 0;
        if (USUALLY(used[j])) {
            if (!(row[j] > variances[j] / MILD_FALL)) return false;
            p->inverses[j] = 1 / row[j];
        }
        EACH(i, m) {
            if (i <= j) continue;
            const rw_real share = row[i] * p->inverses[j];
            EACH(k, m)
                if (k >= i) p->shares[i][k] -= share * row[k];
            p->errors[i] -= share * p->errors[j];
            row[i] = share;
        }
    }
    return true;
}

/* For one vector of states: K goes from C P to inverse(L) C P, and x and the variance are corrected. */
INLINE void substitute(const pivots *p, vector K[], vector residue[], vector *x, vector *variance, size_t m) {
    EACH(j, m) {
        EACH(i, j) K[j] -= p->shares[i][j] * K[i];
        residue[j] = p->inverses[j] * K[j];
        *x += p->inverses[j] * (p->errors[j] * K[j]);
        *variance -= K[j] * residue[j];
    }
}

INLINE bool look_ahead_at(const rw_gaussian g, size_t m) {
    const size_t stride = RW_PADDED(g.n) / LANES;
    pivots p;
    bool used[FEW];
    EACH(j, m) {
        EACH(i, m) p.shares[j][i] = g.S[j * RW_PADDED(m) + i];
        p.errors[j] = g.innovation_applied[j];
        used[j] = g.verdict[j] == RW_USED;
    }
    if (!find_pivots(&p, used, m)) return false;
    for (size_t v = 0; v < vectors_in(g.n); v++) {
        const vector before = diagonal_of(g.P, v, g.n);
        vector K[FEW], residue[FEW], x = ((const vector *)g.x)[v], after = before;
        EACH(j, m) K[j] = ((const vector *)g.CP)[j * stride + v];
        substitute(&p, K, residue, &x, &after, m);
        if (!is_mild(before, after) || !are_sound(x, after, ((const vector *)g.max_variance)[v]))
            return false;
        EACH(j, m) ((vector *)g.Kt)[j * stride + v] = K[j];
        EACH(j, m) ((vector *)g.residue)[j * stride + v] = residue[j];
        ((vector *)g.x_corrected)[v] = x;
        ((vector *)g.variance_corrected)[v] = after;
    }
    return true;
}

/* True if the correction is mild and sound, and all is ready for it. S and CP stay as they are. */
static TARGET bool look_ahead_quickly(const rw_gaussian *g) {
    switch (g->m) {
    case 1: return look_ahead_at(*g, 1);
    case 2: return look_ahead_at(*g, 2);
    case 3: return look_ahead_at(*g, 3);
    case 4: return look_ahead_at(*g, 4);
    case 5: return look_ahead_at(*g, 5);
    case 6: return look_ahead_at(*g, 6);
    default: return false;
    }
}

/* S = R + CP C' and the linear prediction, in one pass of two chains, to hide the sums' latency. */
INLINE void predict_channels_at(const rw_gaussian g, size_t m) {
    const size_t ns = RW_PADDED(g.n), ms = RW_PADDED(m);
    for (size_t v = 0; v < vectors_in(m); v++) {
        vector sums[2][FEW + 1] = {0};
        const rw_real *rows[FEW + 1], *Ct = g.Ct + v * LANES;
        EACH(i, m + 1) rows[i] = i < m ? g.CP + i * ns : g.x;
        size_t k = 0;
        for (; k + 2 <= g.n; k += 2)
            EACH(c, 2)
                EACH(i, m + 1) sums[c][i] += rows[i][k + c] * *(const vector *)(Ct + (k + c) * ms);
        if (k < g.n)
            EACH(i, m + 1) sums[0][i] += rows[i][k] * *(const vector *)(Ct + k * ms);
        EACH(i, m + 1) sums[0][i] += sums[1][i];
        EACH(i, m) ((vector *)(g.S + i * ms))[v] = ((const vector *)(g.R + i * ms))[v] + sums[0][i];
        ((vector *)g.innovation)[v] = ((const vector *)g.y_predicted)[v] + sums[0][m];
    }
}

static TARGET bool predict_channels_quickly(const rw_gaussian *g) {
    switch (g->m) {
    case 1: return predict_channels_at(*g, 1), true;
    case 2: return predict_channels_at(*g, 2), true;
    case 3: return predict_channels_at(*g, 3), true;
    case 4: return predict_channels_at(*g, 4), true;
    case 5: return predict_channels_at(*g, 5), true;
    case 6: return predict_channels_at(*g, 6), true;
    default: return false;
    }
}
#else
INLINE bool predict_channels_quickly(const rw_gaussian *g) {
    (void)g;
    return false;
}

INLINE bool look_ahead_quickly(const rw_gaussian *g) {
    (void)g;
    return false;
}
#endif
