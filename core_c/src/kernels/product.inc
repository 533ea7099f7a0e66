/* The one matrix product that all kernels are made of. Without VECTOR_BYTES it is plain C11 on scalars. */

#ifdef VECTOR_BYTES
typedef rw_real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
#ifdef __SANITIZE_ADDRESS__ /* Instrumenting every inlined copy takes minutes. */
#define INLINE static inline TARGET
#else
#define INLINE static inline __attribute__((always_inline)) TARGET
#endif
#define UNROLL _Pragma("GCC unroll 8")
#else
typedef rw_real vector;
#define INLINE static inline
#define UNROLL
#endif

/* Twelve sums, three operands and a broadcast fill the sixteen registers of AVX2. */
enum { LANES = sizeof(vector) / sizeof(rw_real), TILE_ROWS = 4, TILE_VECTORS = 3 };

/* A left factor is read one element at a time, so transposing it is free. */
typedef struct factor {
    const rw_real *values;
    size_t row_step, column_step;
} factor;

INLINE factor plain(const rw_real *values, size_t columns) { return (factor){values, RW_PADDED(columns), 1}; }
INLINE factor transposed(const rw_real *values, size_t columns) {
    return (factor){values, 1, RW_PADDED(columns)};
}
INLINE size_t vectors_in(size_t columns) { return (columns + LANES - 1) / LANES; }

/* out = start + sign left right, of `rows` by `columns`. start may be out, or NULL for zero. */
typedef struct product {
    rw_real *out;
    const rw_real *start;
    rw_real sign;
    factor left;
    const rw_real *right;
    size_t rows, depth, columns;
} product;

/* `rows` and `vectors` are constants wherever this is inlined, so the sums live in registers. */
INLINE void multiply_tile(const product p, size_t row, size_t column, size_t rows, size_t vectors) {
    const size_t stride = RW_PADDED(p.columns);
    vector sums[TILE_ROWS][TILE_VECTORS];
    UNROLL for (size_t i = 0; i < rows; i++) {
        UNROLL for (size_t j = 0; j < vectors; j++) sums[i][j] = (vector){0};
    }
    for (size_t k = 0; k < p.depth; k++) {
        const vector *right = (const vector *)(p.right + k * stride + column);
        UNROLL for (size_t i = 0; i < rows; i++) {
            const rw_real left = p.left.values[(row + i) * p.left.row_step + k * p.left.column_step];
            UNROLL for (size_t j = 0; j < vectors; j++) sums[i][j] += left * right[j];
        }
    }
    UNROLL for (size_t i = 0; i < rows; i++) {
        const size_t at = (row + i) * stride + column;
        UNROLL for (size_t j = 0; j < vectors; j++) {
            vector result = p.sign * sums[i][j];
            if (p.start) result += ((const vector *)(p.start + at))[j];
            ((vector *)(p.out + at))[j] = result;
        }
    }
}

/* From the vector `first` of each row on. */
INLINE void multiply_rows(const product p, size_t row, size_t rows, size_t first) {
    size_t left = vectors_in(p.columns) - first, column = first * LANES;
    for (; left >= TILE_VECTORS; left -= TILE_VECTORS, column += TILE_VECTORS * LANES)
        multiply_tile(p, row, column, rows, TILE_VECTORS);
    if (left == 2) multiply_tile(p, row, column, rows, 2);
    if (left == 1) multiply_tile(p, row, column, rows, 1);
}

INLINE void multiply_part(const product p, bool upper) {
    size_t row = 0;
    for (; row + TILE_ROWS <= p.rows; row += TILE_ROWS)
        multiply_rows(p, row, TILE_ROWS, upper ? row / LANES : 0);
    const size_t first = upper ? row / LANES : 0;
    if (p.rows - row == 3) multiply_rows(p, row, 3, first);
    if (p.rows - row == 2) multiply_rows(p, row, 2, first);
    if (p.rows - row == 1) multiply_rows(p, row, 1, first);
}

INLINE void multiply(const product p) { multiply_part(p, false); }

/* Of a square result, only the upper triangle is sure to be written. */
INLINE void multiply_upper(const product p) { multiply_part(p, true); }

/* Copies the upper triangle onto the lower. */
INLINE void mirror(rw_real *P, size_t n) {
    for (size_t i = 1; i < n; i++)
        for (size_t j = 0; j < i; j++) P[i * RW_PADDED(n) + j] = P[j * RW_PADDED(n) + i];
}

/* row = start + scale other */
INLINE void set_sum(rw_real *row, const rw_real *start, rw_real scale, const rw_real *other, size_t columns) {
    for (size_t j = 0; j < vectors_in(columns); j++)
        ((vector *)row)[j] = ((const vector *)start)[j] + scale * ((const vector *)other)[j];
}

/* row += scale other */
INLINE void add_scaled(rw_real *row, rw_real scale, const rw_real *other, size_t columns) {
    set_sum(row, row, scale, other, columns);
}

/* row = scale other */
INLINE void set_scaled(rw_real *row, rw_real scale, const rw_real *other, size_t columns) {
    for (size_t j = 0; j < vectors_in(columns); j++) ((vector *)row)[j] = scale * ((const vector *)other)[j];
}
