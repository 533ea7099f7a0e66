/* The arithmetic of the filters, compiled from kernels.inc once for each instruction set.
 * Every matrix and vector here is aligned, with rows padded by zeros to RW_PADDED(columns).
 * A name that ends in t is stored transposed. */
#ifndef RIDEWATCH_KERNELS_H
#define RIDEWATCH_KERNELS_H

#include "ridewatch/responses.h"
#include "support.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define RW_HAS_X86_KERNELS
#elif defined(__GNUC__) && defined(__aarch64__) && defined(__ARM_NEON)
#define RW_HAS_NEON_KERNELS
#endif

/* A Gaussian estimate of n states, its linearised model with m measurements, and room to work. */
typedef struct rw_gaussian {
    size_t n, m;
    rw_real *x, *P, *At, *Q, *Ct, *R, *max_variance;
    rw_real *A, *C; /* Dense, as a model's functions write them. */
    /* If linear, At and Ct stay as they are, and the kernels add A x to x_next and C x to y_predicted. */
    bool linear;
    /* The prediction reads only the upper triangle of P. Unless this is set, a correction may write no more.
     */
    bool needs_whole_P;
    rw_real *x_next, *y_predicted;
    rw_real *innovation, *innovation_variance;
    uint8_t *verdict;
    rw_channel *channels;
    rw_real *PAt;                                 /* n x n */
    rw_real *CP, *Kt, *residue;                   /* m x n */
    rw_real *S;                                   /* m x m */
    rw_real *inverse_pivots, *innovation_applied; /* m */
    rw_real *decorrelated;                        /* m */
    rw_real *x_corrected, *variance_corrected;    /* n */
} rw_gaussian;

/* The 2 n + 1 sigma points of an estimate, one row each, and what the model makes of them. */
typedef struct rw_sigma_points {
    const struct rw_point_kernels *kernels;
    size_t count;
    rw_real kappa;
    size_t bounded; /* no state from this one on has a bound */
    bool shortened; /* whether the bounds drew any point in */
    rw_real *lower, *upper, *weights, *root;
    rw_real *x, *next, *y, *outputs;
    rw_real *weighted; /* the latest deviations times their weights */
} rw_sigma_points;

/* One filter of a bank, and its results for the latest span. W' W is the inverse of S. */
typedef struct rw_predictor {
    rw_real *Ft, *Gt, *Ct, *S, *Wt;
    rw_real log_normaliser;
    rw_real *z, *z_next, *innovation, *log_likelihood;
} rw_predictor;

/* Samples that a bank steps together, and room to work. y is zero in the channels left out. */
typedef struct rw_span {
    size_t n, m, count, left_out_count, *left_out;
    bool modal;
    rw_real *y, *z, *whitened;
} rw_span;

typedef enum rw_correction {
    RW_CORRECTED,
    RW_CORRECTED_AND_SOUND,         /* There is no need to ask `is_sound`. */
    RW_CORRECTED_WITHOUT_REDUNDANT, /* A channel that the others fix exactly was dropped. */
    RW_INDEFINITE                   /* x and P are untouched. */
} rw_correction;

/* The steps of a linearised filter, for one size or for any. */
typedef struct rw_steps {
    /* Judges the innovation of y, and corrects x and P with the channels that pass. */
    rw_correction (*correct)(const rw_gaussian *estimate, const rw_real *y);
    /* x = x_next, and P = A P A' + Q, exactly symmetric. */
    void (*propagate)(const rw_gaussian *estimate);
    /* Whether x is finite, and each variance finite and from zero to its ceiling. */
    bool (*is_sound)(const rw_gaussian *estimate);
} rw_steps;

typedef struct rw_kernel_set {
    rw_kernels name;
    /* out += M v, for M of `rows` by `columns`. v needs no padding. */
    void (*add_product)(rw_real *out, const rw_real *Mt, const rw_real *v, size_t rows, size_t columns);
    /* The same for each of `count` rows of out and of v, which here is padded. */
    void (*add_products)(rw_real *out, const rw_real *Mt, const rw_real *v, size_t count, size_t rows,
                         size_t columns);
    rw_steps (*steps_for)(size_t n, size_t m);
} rw_kernel_set;

/* These have tables of their own, so that a linker can drop them from firmware that has no use for them. */
typedef struct rw_point_kernels {
    /* Sets the points and weights for x and P. False if P is indefinite. */
    bool (*draw_points)(const rw_gaussian *estimate, rw_sigma_points *points);
    /* As `correct`, from the points and their predictions of y. */
    rw_correction (*correct_points)(const rw_gaussian *estimate, const rw_sigma_points *points,
                                    const rw_real *y);
    /* x and P from the advanced points, and Q. */
    void (*propagate_points)(const rw_gaussian *estimate, const rw_sigma_points *points);
} rw_point_kernels;

typedef struct rw_bank_kernels {
    /* From z: the innovations and log-likelihoods of the span, and z_next after it. */
    void (*predict_span)(const rw_predictor *predictor, const rw_span *span);
    /* One system over a block, which gives `rows` of out. */
    void (*respond)(const rw_responses *all, const rw_modal_system *system, const rw_real *u, rw_real *out,
                    size_t rows);
} rw_bank_kernels;

enum { RW_BLENDED = 4 };

typedef struct rw_smoother_kernels {
    /* A weighted sum of matrices that are stored column by column, without padding. */
    void (*blend)(rw_real *Mt, const rw_real *const from[RW_BLENDED], const rw_real *weights, size_t rows,
                  size_t columns);
    /* out = start + sign M v, for each of `count` rows. With a sign of 1, start may be NULL for zero. */
    void (*set_products)(rw_real *out, const rw_real *start, int sign, const rw_real *Mt, const rw_real *v,
                         size_t v_step, size_t count, size_t rows, size_t columns);
    /* out = start + sign padded, or padded alone without a start. False if any of it is not finite. */
    bool (*unpad)(rw_real *out, const rw_real *start, rw_real sign, const rw_real *padded, size_t count,
                  size_t columns);
    /* next += M x. Read from each end in turn, a square M begins with what the first cache still holds. */
    void (*advance)(rw_real *next, const rw_real *Mt, const rw_real *x, size_t n, bool from_the_end);
} rw_smoother_kernels;

#define RW_EACH_SET(part)                                                                                    \
    rw_kernels_portable##part, rw_kernels_neon##part, rw_kernels_avx2##part, rw_kernels_avx512##part
extern const rw_kernel_set RW_EACH_SET();
extern const rw_point_kernels RW_EACH_SET(_points);
extern const rw_bank_kernels RW_EACH_SET(_banks);
extern const rw_smoother_kernels RW_EACH_SET(_smoothers);

/* NULL if they cannot run here. */
const rw_kernel_set *rw_kernels_find(rw_kernels wanted);
const rw_point_kernels *rw_kernels_for_points(const rw_kernel_set *set);
const rw_bank_kernels *rw_kernels_for_banks(const rw_kernel_set *set);
const rw_smoother_kernels *rw_kernels_for_smoothers(const rw_kernel_set *set);

#endif
