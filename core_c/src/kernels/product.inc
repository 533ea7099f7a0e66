/* The one matrix product that all kernels are made of. Without VECTOR_BYTES it is plain C11 on scalars. */

#ifdef VECTOR_BYTES
typedef rw_real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
#ifdef __SANITIZE_ADDRESS__ /* Instrumenting every unrolled copy takes minutes. */
#define INLINE static inline TARGET
#define UNROLL
#else
#define INLINE static inline __attribute__((always_inline)) TARGET
#ifdef __clang__ /* Given a count, it unrolls before the sizes are known, and takes three times as long. */
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
#endif
#define USUALLY(condition) __builtin_expect(condition, true)
/* Reading an element back from memory spreads it over the lanes for free; taking it from a register does not.
 */
#define READ_BACK(address) __asm__("" : : "r"(address) : "memory")
/* Keeps the compiler from working out every address beforehand, and spilling them all. */
#define OPAQUE(offset) __asm__ volatile("" : "+r"(offset))
#else
typedef rw_real vector;
#define OPAQUE(offset)
#define USUALLY(condition) (condition)
#define READ_BACK(address)
#define INLINE static inline
#define UNROLL
#endif

/* A tile's sums, three operands and a broadcast fill the registers: 32 with AVX-512, and else 16. */
enum {
    LANES = sizeof(vector) / sizeof(rw_real),
    TILE_ROWS = sizeof(vector) == 64 ? 8
                : LANES > 1          ? 4
                                     : 2,
    TILE_VECTORS = 3,
    STRIP_VECTORS = 2 * TILE_ROWS
};

#define EACH(index, count) UNROLL for (size_t index = 0; index != (count); index++)

/* A left factor is read one element at a time, so transposing it is free. */
typedef struct factor {
    const rw_real *values;
    size_t row_step, column_step;
} factor;

INLINE factor plain(const rw_real *values, size_t columns) { return (factor){values, RW_PADDED(columns), 1}; }
INLINE factor transposed(const rw_real *values, size_t columns) {
    return (factor){values, 1, RW_PADDED(columns)};
}
INLINE factor dense(const rw_real *values, size_t columns) { return (factor){values, columns, 1}; }
INLINE size_t vectors_in(size_t columns) { return (columns + LANES - 1) / LANES; }

/* out = start + sign left right, of `rows` by `columns`. start may be out, or with a sign of 1 NULL for zero.
 */
typedef struct product {
    rw_real *out;
    const rw_real *start;
    int sign;
    factor left;
    const rw_real *right;
    size_t rows, depth, columns;
} product;

/* out = start + sign sums, or with a sign of 0 the sums alone. */
INLINE void store_tile(rw_real *out, const rw_real *start, int sign, vector sums[][TILE_VECTORS],
                       size_t stride, size_t rows, size_t vectors) {
    size_t at = 0;
    EACH(i, rows) {
        OPAQUE(at);
        vector *const to = (vector *)(out + at);
        const vector *const first = (const vector *)(start + at);
        if (sign > 0)
            EACH(j, vectors) to[j] = first[j] + sums[i][j];
        else if (sign < 0)
            EACH(j, vectors) to[j] = first[j] - sums[i][j];
        else
            EACH(j, vectors) to[j] = sums[i][j];
        at += stride;
    }
}

/* How a tile reads its left factor. HALF is the transpose of a square's upper triangle, with half the
 * diagonal.
 */
enum { BY_ROWS, BY_COLUMNS, HALF, READINGS };

/* All but `p` and the corner are constants wherever this is inlined, so the sums live in registers. */
INLINE void multiply_tile(const product *p, size_t row, size_t column, size_t rows, size_t vectors,
                          int reading) {
    const size_t stride = RW_PADDED(p->columns), corner = row * stride + column;
    const size_t depth = reading == HALF ? row : p->depth;
    const size_t row_step = reading == BY_ROWS ? p->left.row_step : 1,
                 step = reading == BY_ROWS ? 1 : p->left.column_step;
    const rw_real *left = p->left.values + row * row_step, *right = p->right + column;
    vector sums[TILE_ROWS][TILE_VECTORS];
    EACH(i, rows)
        EACH(j, vectors) sums[i][j] = (vector){0};
    for (size_t k = 0; k < depth; k++)
        EACH(i, rows)
            EACH(j, vectors) {
                sums[i][j] += (left + k * step)[i * row_step] * ((const vector *)(right + k * stride))[j];
            }
    const size_t triangle = reading == HALF ? rows : 0;
    EACH(k, triangle)
        EACH(i, rows) {
            if (i < k) continue;
            const rw_real element = left[(row + k) * step + i], share = i == k ? element / 2 : element;
            EACH(j, vectors) sums[i][j] += share * ((const vector *)(right + (row + k) * stride))[j];
        }
    rw_real *const out = p->out + corner;
    if (reading == HALF || !p->start) store_tile(out, out, 0, sums, stride, rows, vectors);
    else if (p->sign > 0) store_tile(out, p->start + corner, 1, sums, stride, rows, vectors);
    else store_tile(out, p->start + corner, -1, sums, stride, rows, vectors);
}

// clang-format off
/* Each shape of tile is a function of its own, which leaves all registers to it. */
#define TILE(rows, vectors, reading)                                                                         \
    static TARGET void tile_##rows##vectors##reading(const product *p, size_t row, size_t column) {          \
        multiply_tile(p, row, column, rows, vectors, reading);                                               \
    }
#define NAME(rows, vectors, reading) tile_##rows##vectors##reading,
#define EACH_READING(X, rows, vectors) X(rows, vectors, BY_ROWS) X(rows, vectors, BY_COLUMNS) X(rows, vectors, HALF)
#define WIDTHS(X, rows) EACH_READING(X, rows, 1) EACH_READING(X, rows, 2) EACH_READING(X, rows, 3)
#if VECTOR_BYTES == 64
#define SHAPES(X)                                                                                            \
    WIDTHS(X, 1) WIDTHS(X, 2) WIDTHS(X, 3) WIDTHS(X, 4) WIDTHS(X, 5) WIDTHS(X, 6) WIDTHS(X, 7) WIDTHS(X, 8)
#elif defined(VECTOR_BYTES)
#define SHAPES(X) WIDTHS(X, 1) WIDTHS(X, 2) WIDTHS(X, 3) WIDTHS(X, 4)
#else
#define SHAPES(X) WIDTHS(X, 1) WIDTHS(X, 2)
#endif
SHAPES(TILE)
static void (*const tiles[TILE_ROWS * TILE_VECTORS * READINGS])(const product *, size_t, size_t) = {SHAPES(NAME)};
// clang-format on

INLINE void multiply_at(const product *p, size_t row, size_t vector_index, size_t height, size_t width,
                        size_t reading) {
    tiles[((height - 1) * TILE_VECTORS + width - 1) * READINGS + reading](p, row, vector_index * LANES);
}

INLINE void multiply_part(const product *p, bool upper, bool half) {
    const size_t rows = p->rows, vectors = vectors_in(p->columns);
    const size_t reading = half ? HALF : p->left.row_step == 1 ? BY_COLUMNS : BY_ROWS;
    for (size_t row = 0, height; row < rows; row += height) {
        const size_t left = rows - row;
        /* A last tile of a row or two would only wait for its own sums. */
        const bool halves = left < TILE_ROWS * 3 / 2 && !upper && !half;
        height = left <= TILE_ROWS ? left : halves ? left / 2 : TILE_ROWS;
        for (size_t v = upper ? row / LANES : 0; v < vectors; v += TILE_VECTORS)
            multiply_at(p, row, v, height, vectors - v < TILE_VECTORS ? vectors - v : TILE_VECTORS, reading);
    }
}

INLINE void multiply(const product p) { multiply_part(&p, false, false); }

/* Of a square result, only the upper triangle is sure to be written. */
INLINE void multiply_upper(const product p) { multiply_part(&p, true, false); }

/* out = H right, where H + H' is the symmetric P and H is lower triangular. Reads only P's upper triangle. */
INLINE void multiply_half(rw_real *out, const rw_real *P, const rw_real *right, size_t n) {
    multiply_part(&(product){out, NULL, 1, transposed(P, n), right, n, n, n}, false, true);
}

/* Calls `strip` with a constant: the vectors that are `left`, or as many as the registers hold. */
// clang-format off
#define WIDTH(width, strip) case width: if (width <= STRIP_VECTORS) strip(width); break;
#define FOR_WIDTH(left, strip)                                                                               \
    switch ((left) < STRIP_VECTORS ? (left) : STRIP_VECTORS) {                                               \
        WIDTH(1, strip) WIDTH(2, strip) WIDTH(3, strip) WIDTH(4, strip) WIDTH(5, strip) WIDTH(6, strip)      \
        WIDTH(7, strip) WIDTH(8, strip) WIDTH(9, strip) WIDTH(10, strip) WIDTH(11, strip) WIDTH(12, strip)   \
        WIDTH(13, strip) WIDTH(14, strip) WIDTH(15, strip) WIDTH(16, strip)                                  \
    }
// clang-format on

/* A strip of set_product. A narrow one is summed in several chains, to hide the latency of a multiply-add. */
INLINE void set_strip(vector *out, const vector *start, const rw_real *Mt, size_t stride, const rw_real *v,
                      size_t depth, size_t vectors) {
    const size_t chains = LANES == 1 || vectors > 4 ? 1 : vectors > 2 ? 2 : 4;
    vector sums[16];
    EACH(j, chains * vectors) sums[j] = (vector){0};
    size_t k = 0;
    for (; k + chains <= depth; k += chains)
        EACH(c, chains)
            EACH(j, vectors) {
                sums[c * vectors + j] += v[k + c] * ((const vector *)(Mt + (k + c) * stride))[j];
            }
    for (; k < depth; k++)
        EACH(j, vectors) sums[j] += v[k] * ((const vector *)(Mt + k * stride))[j];
    EACH(j, vectors) {
        EACH(c, chains - 1) sums[j] += sums[(c + 1) * vectors + j];
        out[j] = start[j] + sums[j];
    }
}

/* out = start + M v */
static TARGET void set_product(rw_real *out, const rw_real *start, const rw_real *Mt, const rw_real *v,
                               size_t rows, size_t columns) {
    for (size_t first = 0; first < vectors_in(rows); first += STRIP_VECTORS) {
#define SET(width)                                                                                           \
    set_strip((vector *)out + first, (const vector *)start + first, Mt + first * LANES, RW_PADDED(rows), v,  \
              columns, width)
        FOR_WIDTH(vectors_in(rows) - first, SET)
    }
}

static TARGET void add_product(rw_real *out, const rw_real *Mt, const rw_real *v, size_t rows,
                               size_t columns) {
    set_product(out, out, Mt, v, rows, columns);
}

static TARGET void add_products(rw_real *out, const rw_real *Mt, const rw_real *v, size_t count, size_t rows,
                                size_t columns) {
    multiply((product){out, out, 1, plain(v, columns), Mt, count, columns, rows});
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
