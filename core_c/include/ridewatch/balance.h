/* What one window of readings says about a suspension's parameters, from the sprung bodies' force balance.
 *
 * At each frequency line s, with a the accelerations of all coordinates:
 *
 *     gain readings = sensing(s) a + noise
 *     0 = sum over terms k of  lever_k  scale_k impedance_k(s)  lever_k . a + noise
 *
 * The second holds for the first `equations` coordinates. The rows of this system are the equations and then
 * the channels. What no motion explains is the residual. The window is rectangular, and its leakage is fitted
 * out. The parameters are the terms' scales and then the channels' gains.
 *
 * Design the weights, and then for each window fit the motion and form the normal equations. The weights
 * serve while the scales stay near those of the design. All is in double, whatever rw_real is. */
#ifndef RIDEWATCH_BALANCE_H
#define RIDEWATCH_BALANCE_H

#include "ridewatch/damper.h"

#define RW_BALANCE_LINES 24
#define RW_BALANCE_TRIALS 8
#define RW_BALANCE_DESIGN_STAGES 4

#ifdef __cplusplus
extern "C" {
#endif

/* At the first harmonics of the window, and zero beyond the model's `lines`. */
typedef struct rw_spectrum {
    double real[RW_BALANCE_LINES], imaginary[RW_BALANCE_LINES];
} rw_spectrum;

/* Row i has the entries from starts[i] up to starts[i + 1], with ascending columns. */
typedef struct rw_sparse {
    size_t rows;
    const uint32_t *starts, *columns;
    const double *values;
} rw_sparse;

/* Effects on the rows of the system, each a real direction times a spectrum. Many share a direction. */
typedef struct rw_effects {
    size_t count;
    rw_sparse directions;
    const uint32_t *direction; /* count, ascending */
} rw_effects;

/* Its arrays must outlive the balance. */
typedef struct rw_balance_model {
    size_t channels, coordinates, equations, terms;
    size_t dampers;             /* They are the first terms. */
    size_t samples;             /* A window has one more, at its far end. */
    size_t lines, stroke_lines; /* The strokes reach higher than the fit. */
    double rate_hz;
    rw_sparse levers;              /* terms x coordinates */
    const rw_spectrum *impedances; /* terms, at a scale of 1 */
    rw_sparse sensing;             /* channels x coordinates; `sensed` stands for its values */
    const rw_spectrum *sensed;
    const double *is_spring; /* terms: 1 or 0 */
    /* dampers x RW_BALANCE_TRIALS: each one's own curve, and then changes of it whose weights are unknown. */
    const rw_damper *trials;
    /* The unknowns are the parameters, and then the trials' weights by trial and damper. Each acts as the
     * effect `slope_of` it, with its force or reading times its `slope_factor`. */
    rw_effects slopes;
    const uint32_t *slope_of;
    const double *slope_factor;
    rw_effects leakage;
    const uint32_t
        *leakage_owner;  /* Each effect has the unknown size of this one, which is usually itself. */
    double noise_margin; /* So many times the information that noise alone would seem to give is dropped. */
    rw_kernels kernels;
} rw_balance_model;

/* Weights are inverse covariances of a real or an imaginary part. All is copied at stage 0. */
typedef struct rw_balance_weights {
    const double *scales;   /* terms */
    const double *channels; /* 0 for one that is left out */
    /* equations x equations: with the dampers' curves trusted, and with their forces unknown. */
    const double *tight, *loose;
    const rw_spectrum *leakage; /* at their likely sizes */
    /* channels x 2 x dampers: the strokes' accelerations above the fit's lines, and their rates. */
    const double *fast_strokes;
} rw_balance_weights;

/* A window's cost is |residual - slopes change|^2. You may edit `normal` before a filter takes it. */
typedef struct rw_evidence {
    size_t parameters, unknowns;
    size_t stride;
    double *normal; /* [slopes residual]' [slopes residual], so of unknowns + 1 rows, `stride` apart */
    double *sizes;  /* RW_BALANCE_TRIALS x dampers: the RMS change of the force over the RMS force */
    double freedom; /* The degrees of freedom of the residual, known from the design on. */
} rw_evidence;

typedef struct rw_balance rw_balance;

/* 0 for a model that is not valid. */
size_t rw_balance_size(const rw_balance_model *model);
rw_status rw_balance_init(rw_balance **balance, void *memory, size_t bytes, const rw_balance_model *model);
rw_evidence *rw_balance_evidence(rw_balance *balance);

/* Call it with each stage from 0 to RW_BALANCE_DESIGN_STAGES - 1. They are apart to keep each call short. */
rw_status rw_balance_design(rw_balance *balance, const rw_balance_weights *weights, size_t stage);
/* Takes samples + 1 rows of channels, which are finite unless left out, and linearises at `parameters`. */
rw_status rw_balance_fit_motion(rw_balance *balance, const double *readings, const double *parameters);
/* Then writes the evidence. */
rw_status rw_balance_weigh(rw_balance *balance);

#ifdef __cplusplus
}
#endif
#endif
