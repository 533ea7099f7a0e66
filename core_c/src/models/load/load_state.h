/* The memory of a balance and of a parameter filter, and the table of their kernels. Include it first. */
#ifndef RIDEWATCH_LOAD_STATE_H
#define RIDEWATCH_LOAD_STATE_H

/* Normal equations square a condition number, so these files take the core's kernels in double. */
#undef RW_FLOAT32

#include "damper_step.h"
#include "kernels/kernels.h"
#include "ridewatch/parameter_filter.h"

enum {
    RW_LINES = RW_BALANCE_LINES,
    RW_TRIALS = RW_BALANCE_TRIALS,
    RW_DAMPERS_AT_ONCE = 4, /* Enough independent steps to hide the latency of each. */
    RW_CURVES_AT_ONCE = RW_DAMPERS_AT_ONCE * RW_TRIALS
};

/* Weighted least squares for the motion at each line, and for the leakage over all of them. */
typedef struct rw_motion_solver {
    double *equation_weights;
    rw_spectrum *root;      /* A lower triangle by rows: root' root is the inverse of the normal matrix. */
    double *leakage_factor; /* Upper Cholesky factor of the leakage's normal matrix, with its prior. */
    double *leakage_root;   /* Its inverse, transposed. */
} rw_motion_solver;

struct rw_balance {
    rw_balance_model model;
    const struct rw_load_kernels *kernels;
    rw_evidence evidence;
    size_t rows;
    size_t stages_done;
    bool has_motion;
    rw_spectrum *impedances, *sensed, *s; /* The model's, aligned, and the lines themselves. */
    /* The Fourier transform of a folded window: a row a sample, of cosines and from the middle on of sines.
     */
    double *waves, *all_waves; /* The fit's lines, and the strokes'. */

    double *channel_weights, *fast_strokes, *noise_information;
    rw_spectrum *designed_impedances, *leakage;
    rw_motion_solver tight, loose;
    rw_spectrum *projector; /* A lower triangle by rows: from the rows' values to their weighted residual. */

    double *parameters, *shares;
    rw_spectrum *present_impedances, *given, *motion, *residual, *blow_off, *signals;
    double *stroke_real, *stroke_imaginary; /* stroke_lines x dampers: of the acceleration */

    /* Room to work. */
    rw_spectrum *row_work[3], *coordinate_work[3], *term_work, *explained;
    double *window, *stroke_window, *stroke_work[2], *rates, *forces, *real, *imaginary;
    double *leakage_work[2], *products, *leaked, *anchoring[2];
};

struct rw_parameter_filter {
    rw_parameter_model model;
    const struct rw_load_kernels *kernels;
    rw_parameter_estimate estimate;
    bool predicted, corrected;
    double noise;      /* That `factor` was made with. */
    double *precision; /* The inverse of the prediction's covariance, */
    double *widened;   /* and the same after jumps. */
    double *factor, *root, *solved, *reduced;
    double *moved, *pull, *change, *left, *work, *surprise;
};

typedef struct rw_load_kernels {
    void (*design)(rw_balance *balance, size_t stage);
    void (*fit_motion)(rw_balance *balance, const double *readings);
    void (*weigh)(rw_balance *balance);
    bool (*predict)(rw_parameter_filter *filter, const double *mean, const double *covariance);
    bool (*correct)(rw_parameter_filter *filter, const rw_evidence *evidence, const double *around,
                    double noise);
    bool (*weigh_trials)(rw_parameter_filter *filter, const rw_evidence *evidence);
} rw_load_kernels;

extern const rw_load_kernels rw_load_portable, rw_load_neon, rw_load_avx2, rw_load_avx512;

/* NULL if they cannot run here. */
static inline const rw_load_kernels *rw_load_kernels_find(rw_kernels wanted) {
#define RW_OFFER(name, table)                                                                                \
    if ((wanted == RW_KERNELS_BEST || wanted == name) && rw_kernels_check(name) == RW_OK) return &table
#if defined(RW_HAS_X86_KERNELS)
    RW_OFFER(RW_KERNELS_AVX512, rw_load_avx512);
    RW_OFFER(RW_KERNELS_AVX2, rw_load_avx2);
#elif defined(RW_HAS_NEON_KERNELS)
    RW_OFFER(RW_KERNELS_NEON, rw_load_neon);
#endif
    RW_OFFER(RW_KERNELS_PORTABLE, rw_load_portable);
    return NULL;
}

static inline double *rw_take_doubles(rw_arena *arena, size_t rows, size_t columns) {
    return rw_arena_take(arena, rows * RW_PADDED(columns) * sizeof(double));
}

static inline size_t rw_triangle(size_t rows) { return rows * (rows + 1) / 2; }

static inline bool rw_sparse_fits(const rw_sparse *matrix, size_t columns) {
    bool fits = matrix->starts && matrix->columns && !matrix->starts[0];
    for (size_t i = 0; fits && i < matrix->rows; i++) {
        fits = matrix->starts[i] <= matrix->starts[i + 1];
        for (size_t e = matrix->starts[i]; fits && e < matrix->starts[i + 1]; e++)
            fits = matrix->columns[e] < columns &&
                   (e == matrix->starts[i] || matrix->columns[e - 1] < matrix->columns[e]);
    }
    return fits;
}

#endif
