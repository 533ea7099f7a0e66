/* Gauss-Jordan elimination with partial pivoting, a panel of columns at a time. */
#include "ridewatch/inverse.h"

#include "kernels/kernels.h"

enum { PANEL = 16 }; /* Whole vectors in both precisions. */

typedef struct work {
    size_t n, *pivots, *order;
    rw_real *matrix, *panel, *pivot_rows;
} work;

static work lay_out(size_t n, rw_arena *arena) {
    work w = {.n = n};
    w.pivots = rw_arena_take(arena, n * sizeof *w.pivots);
    w.order = rw_arena_take(arena, n * sizeof *w.order);
    w.matrix = rw_arena_matrix(arena, n, n);
    w.panel = rw_arena_matrix(arena, n, PANEL);
    w.pivot_rows = rw_arena_matrix(arena, PANEL, n);
    return w;
}

rw_status rw_inverse_size(size_t n, size_t *bytes) {
    if (!bytes || !n || n > RW_MAX_DIMENSION) return RW_BAD_ARGUMENT;
    rw_arena arena = {0};
    lay_out(n, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

static void swap(rw_real *a, rw_real *b, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const rw_real held = a[i];
        a[i] = b[i], b[i] = held;
    }
}

/* Leaves in the panel the columns of the transformation that eliminates them. False without a pivot. */
static bool eliminate(const work *w, size_t first, size_t width) {
    for (size_t k = 0; k < width; k++) {
        size_t best = first + k;
        for (size_t i = best + 1; i < w->n; i++)
            if (rw_abs(w->panel[i * PANEL + k]) > rw_abs(w->panel[best * PANEL + k])) best = i;
        rw_real *const own = w->panel + (first + k) * PANEL;
        swap(own, w->panel + best * PANEL, PANEL);
        w->pivots[first + k] = best;
        if (!(rw_abs(own[k]) > 0)) return false;
        const rw_real scale = 1 / own[k];
        own[k] = 1;
        for (size_t j = 0; j < PANEL; j++) own[j] *= scale;
        rw_real row[PANEL], kept[PANEL];
        for (size_t j = 0; j < PANEL; j++) row[j] = own[j], kept[j] = j != k;
        for (size_t i = 0; i < w->n; i++) {
            rw_real *const other = w->panel + i * PANEL, share = other[k];
            for (size_t j = 0; j < PANEL; j++) other[j] = other[j] * kept[j] - share * row[j];
        }
        rw_copy(own, row, PANEL);
    }
    return true;
}

static void transform(const work *w, const rw_kernel_set *kernels, size_t first, size_t width) {
    const size_t stride = RW_PADDED(w->n);
    for (size_t k = first; k < first + width; k++)
        if (w->pivots[k] != k) swap(w->matrix + k * stride, w->matrix + w->pivots[k] * stride, stride);
    rw_fill(w->pivot_rows, 0, PANEL * stride);
    swap(w->pivot_rows, w->matrix + first * stride, width * stride);
    kernels->add_products(w->matrix, w->pivot_rows, w->panel, w->n, w->n, PANEL);
}

rw_status rw_inverse(void *memory, size_t bytes, size_t n, const rw_real *matrix, rw_real *inverse) {
    size_t needed;
    if (!matrix || !inverse || rw_inverse_size(n, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    const work w = lay_out(n, &arena);
    const rw_kernel_set *kernels = rw_kernels_find(RW_KERNELS_BEST);
    const size_t stride = RW_PADDED(n);
    rw_pad(w.matrix, matrix, n, n);
    for (size_t first = 0; first < n; first += PANEL) {
        const size_t width = n - first < PANEL ? n - first : PANEL;
        if (width < PANEL) rw_fill(w.panel, 0, n * PANEL);
        for (size_t i = 0; i < n; i++) rw_copy(w.panel + i * PANEL, w.matrix + i * stride + first, width);
        if (!eliminate(&w, first, width)) return RW_BAD_ARGUMENT;
        transform(&w, kernels, first, width);
        for (size_t i = 0; i < n; i++) rw_copy(w.matrix + i * stride + first, w.panel + i * PANEL, width);
    }
    /* The swaps of rows come back as swaps of columns, in reverse. */
    for (size_t j = 0; j < n; j++) w.order[j] = j;
    for (size_t k = n; k--;) {
        const size_t held = w.order[k];
        w.order[k] = w.order[w.pivots[k]], w.order[w.pivots[k]] = held;
    }
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++) inverse[i * n + j] = w.matrix[i * stride + w.order[j]];
    return RW_OK;
}
