/* Complex arithmetic on all lines at once: each lane is a frequency. */

enum { PARTS = RW_LINES / LANES };

/* An aligned rw_spectrum. */
typedef struct
#ifdef VECTOR_BYTES
    __attribute__((may_alias))
#endif
    lines {
    vector re[PARTS], im[PARTS];
} lines;

#define EACH_ENTRY(entry, matrix, row)                                                                       \
    for (size_t entry = (matrix).starts[row]; entry < (matrix).starts[(row) + 1]; entry++)

INLINE lines *as_lines(rw_spectrum *spectra) { return (lines *)spectra; }

/* sum += scale a */
INLINE void add_real_times(lines *sum, double scale, const lines *a) {
    EACH(v, PARTS) {
        sum->re[v] += scale * a->re[v];
        sum->im[v] += scale * a->im[v];
    }
}

/* sum += scale conj(a) */
INLINE void add_real_times_conjugate(lines *sum, double scale, const lines *a) {
    EACH(v, PARTS) {
        sum->re[v] += scale * a->re[v];
        sum->im[v] -= scale * a->im[v];
    }
}

/* sum += a b */
INLINE void add_times(lines *sum, const lines *a, const lines *b) {
    EACH(v, PARTS) {
        sum->re[v] = sum->re[v] + a->re[v] * b->re[v] - a->im[v] * b->im[v];
        sum->im[v] = sum->im[v] + a->re[v] * b->im[v] + a->im[v] * b->re[v];
    }
}

/* sum += conj(a) b */
INLINE void add_conjugate_times(lines *sum, const lines *a, const lines *b) {
    EACH(v, PARTS) {
        sum->re[v] = sum->re[v] + a->re[v] * b->re[v] + a->im[v] * b->im[v];
        sum->im[v] = sum->im[v] + a->re[v] * b->im[v] - a->im[v] * b->re[v];
    }
}

INLINE void clear(lines *out) {
    EACH(v, PARTS) out->re[v] = out->im[v] = (vector){0};
}

/* out may be a or b in these. */
INLINE void set_real_times(lines *out, double scale, const lines *a) {
    EACH(v, PARTS) {
        out->re[v] = scale * a->re[v];
        out->im[v] = scale * a->im[v];
    }
}

INLINE void set_times(lines *out, const lines *a, const lines *b) {
    EACH(v, PARTS) {
        const vector re = a->re[v] * b->re[v] - a->im[v] * b->im[v];
        out->im[v] = a->re[v] * b->im[v] + a->im[v] * b->re[v];
        out->re[v] = re;
    }
}

/* Its lanes add up to the real part of the sum of conj(a) b over the lines. */
INLINE vector inner_lanes(const lines *a, const lines *b) {
    vector sum = a->re[0] * b->re[0];
    sum += a->im[0] * b->im[0];
    EACH(v, PARTS - 1) sum = sum + a->re[v + 1] * b->re[v + 1] + a->im[v + 1] * b->im[v + 1];
    return sum;
}

INLINE double inner(const lines *a, const lines *b) { return sum_of_lanes(inner_lanes(a, b)); }

/* Lane i is the sum of the lanes of rows[i]. */
INLINE vector sums_of_lanes(vector rows[LANES]) {
#ifdef VECTOR_BYTES
    const integers lane = lane_numbers();
    EACH(level, LEVELS) {
        const int step = 1 << level;
        const integers places = lane + (((lane & step) != 0) & (LANES - step));
        UNROLL for (int i = 0; i < LANES; i++) {
            if (i % (2 * step)) continue;
            const vector a = rows[i], b = rows[i + step];
            rows[i] = shuffled(a, b, places) + shuffled(a, b, places + step);
        }
    }
#endif
    return rows[0];
}

/* out = a row of the matrix times x */
INLINE void set_row_times(lines *out, const rw_sparse *matrix, size_t row, const lines *x) {
    lines sum;
    clear(&sum);
    EACH_ENTRY(e, *matrix, row) add_real_times(&sum, matrix->values[e], x + matrix->columns[e]);
    set_real_times(out, 1, &sum);
}

/* x += a row of the matrix times a, in the columns under `columns` */
INLINE void spread_over_row(lines *x, const rw_sparse *matrix, size_t row, const lines *a, size_t columns) {
    EACH_ENTRY(e, *matrix, row) {
        if (matrix->columns[e] >= columns) break;
        add_real_times(x + matrix->columns[e], matrix->values[e], a);
    }
}
