/* Symmetric positive definite matrices, a panel of rows at a time so that nearly all work is `multiply`. */

enum { PANEL = 8, TILE_COLUMNS = TILE_VECTORS * LANES };

INLINE size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* As `multiply`, for the columns from `first` up to `last` alone. */
static TARGET void multiply_columns(const product p, size_t first, size_t last) {
    const size_t reading = p.left.row_step == 1 ? BY_COLUMNS : BY_ROWS, vectors = vectors_in(last);
    for (size_t v = first / LANES; v < vectors; v += TILE_VECTORS)
        for (size_t row = 0; row < p.rows; row += TILE_ROWS) {
            const size_t height = smaller(p.rows - row, TILE_ROWS),
                         width = smaller(vectors - v, TILE_VECTORS);
            tiles[((height - 1) * TILE_VECTORS + width - 1) * READINGS + reading](&p, row, v * LANES);
        }
}

INLINE double dot(const double *a, const double *b, size_t count) {
    vector sum = {0};
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) sum += *(const vector *)(a + i) * *(const vector *)(b + i);
    double total = sum_of_lanes(sum);
    for (; i < count; i++) total += a[i] * b[i];
    return total;
}

/* A panel's own triangle of the factor, with the inverse of the diagonal. */
typedef struct corner {
    size_t height;
    double values[PANEL][PANEL];
} corner;

INLINE void substitute_rows(const corner *c, size_t height, double *rows, size_t stride, size_t first,
                            size_t last) {
    for (size_t v = first / LANES; v < vectors_in(last); v++) {
        vector solved[PANEL] = {0};
        EACH(i, PANEL) {
            if (i >= height) continue;
            vector *const at = (vector *)(rows + i * stride) + v;
            solved[i] = *at;
            EACH(k, PANEL)
                if (k < i) solved[i] -= c->values[k][i] * solved[k];
            *at = solved[i] *= c->values[i][i];
        }
    }
}

static TARGET void substitute(const corner *c, double *rows, size_t stride, size_t first, size_t last) {
    if (c->height == PANEL) substitute_rows(c, PANEL, rows, stride, first, last);
    else substitute_rows(c, c->height, rows, stride, first, last);
}

INLINE corner corner_of(const double *U, size_t n, size_t top, size_t count) {
    corner c = {.height = smaller(count - top, PANEL)};
    for (size_t i = 0; i < c.height; i++)
        for (size_t j = i; j < c.height; j++) c.values[i][j] = U[(top + i) * RW_PADDED(n) + top + j];
    return c;
}

/* The first `count` rows of A, which has n columns, become those of U in A = U' U. Only the upper triangle
 * counts. False if a pivot is not positive. */
static TARGET bool factorise(double *A, size_t n, size_t count) {
    const size_t stride = RW_PADDED(n);
    for (size_t top = 0; top < count; top += PANEL) {
        double *const rows = A + top * stride;
        const size_t height = smaller(count - top, PANEL);
        multiply_columns((product){rows, rows, -1, transposed(A + top, n), A, height, top, n}, top, n);
        corner c = corner_of(A, n, top, count);
        for (size_t k = 0; k < height; k++) {
            if (!(c.values[k][k] > 0 && c.values[k][k] <= DBL_MAX)) return false;
            const double inverse = c.values[k][k] = 1 / sqrt(c.values[k][k]);
            for (size_t j = k + 1; j < PANEL; j++) c.values[k][j] *= inverse;
            for (size_t i = k + 1; i < PANEL; i++)
                for (size_t j = i; j < PANEL; j++) c.values[i][j] -= c.values[k][i] * c.values[k][j];
        }
        substitute(&c, rows, stride, top, n);
    }
    return true;
}

INLINE void solve_panel(const double *U, size_t n, size_t top, double *B, size_t columns, size_t last) {
    corner c = corner_of(U, n, top, n);
    for (size_t i = 0; i < c.height; i++) c.values[i][i] = 1 / c.values[i][i];
    substitute(&c, B + top * RW_PADDED(columns), RW_PADDED(columns), 0, last);
}

/* B = inverse(U') B, for B of n by `columns`. */
static TARGET void solve_transposed(const double *U, size_t n, double *B, size_t columns) {
    for (size_t top = 0; top < n; top += PANEL) {
        double *const rows = B + top * RW_PADDED(columns);
        multiply((product){rows, rows, -1, transposed(U + top, n), B, smaller(n - top, PANEL), top, columns});
        solve_panel(U, n, top, B, columns, columns);
    }
}

/* root = inverse(U'), a lower triangle, so that inverse(U' U) = root' root. The rest of it must be zero. */
static TARGET void invert_factor(const double *U, size_t n, double *root) {
    const size_t stride = RW_PADDED(n);
    for (size_t top = 0; top < n; top += PANEL) {
        double *const rows = root + top * stride;
        const size_t height = smaller(n - top, PANEL);
        for (size_t i = 0; i < height; i++) {
            memset(rows + i * stride, 0, RW_PADDED(top + height) * sizeof(double));
            rows[i * stride + top + i] = 1;
        }
        for (size_t left = 0; left < top; left += TILE_COLUMNS)
            multiply_columns((product){rows, rows, -1, transposed(U + left * stride + top, n),
                                       root + left * stride, height, top - left, n},
                             left, smaller(left + TILE_COLUMNS, top));
        solve_panel(U, n, top, root, n, top + height);
    }
}

/* out = root' root, of which only the upper triangle is sure to be written. */
static TARGET void inverse_from_root(const double *root, size_t n, double *out) {
    for (size_t left = 0; left < n; left += TILE_COLUMNS) {
        const double *const below = root + left * RW_PADDED(n);
        const size_t last = smaller(left + TILE_COLUMNS, n);
        multiply_columns((product){out, NULL, 1, transposed(below, n), below, last, n - left, n}, left, last);
    }
}

/* out = root' root v */
static TARGET void apply_inverse(const double *root, size_t n, const double *v, double *out) {
    memset(out, 0, RW_PADDED(n) * sizeof(double));
    for (size_t i = 0; i < n; i++) {
        const double *const row = root + i * RW_PADDED(n);
        add_scaled(out, dot(row, v, i + 1), row, i + 1);
    }
}
