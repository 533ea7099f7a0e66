/* A Kalman filter on the parameters of balance.h, whose measurement is a window's normal equations.
 *
 *     p+ - 1 = kept (p - 1) + following (p[leader] - 1) + drift
 *
 * It takes the noise from the residual, and lets go of parameters that have jumped. The caller keeps the
 * estimate, and so decides whether a window counts. All is in double, whatever rw_real is. */
#ifndef RIDEWATCH_PARAMETER_FILTER_H
#define RIDEWATCH_PARAMETER_FILTER_H

#include "ridewatch/balance.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Its arrays must outlive the filter. */
typedef struct rw_parameter_model {
    size_t parameters, leader;
    const double *kept, *following;
    const double *drift; /* parameters x parameters: its covariance */
    rw_sparse jumps;     /* A row for each direction in which the parameters may jump. */
    size_t linked_jumps; /* The first so many are let go together. */
    double jump_size;    /* Its standard deviation. */
    double jump_sigmas;  /* What counts as one. */
    double rival_share;  /* A jump that explains this share of what the best one does is let go as well. */
    double noise_step;   /* The correction is repeated if the noise proves off by this factor. */
    size_t most_rounds;
    size_t trials;         /* The evidence's unknowns beyond the parameters. */
    size_t nuisance;       /* The first so many of them are marginalised, */
    double nuisance_sigma; /* each with this standard deviation. */
    rw_kernels kernels;
} rw_parameter_model;

/* Pointers into the filter's memory, with the latest results. Rows are `stride` apart. */
typedef struct rw_parameter_estimate {
    double *expected; /* The prediction. */
    double *mean, *covariance;
    size_t stride;
    double
        misfit; /* The residual's power over what the weights expect. Infinite if nothing can explain it. */
    double *trials; /* [information score] of the trials that are no nuisance, with all else marginalised */
    size_t trials_stride;
} rw_parameter_estimate;

typedef struct rw_parameter_filter rw_parameter_filter;

/* 0 for a model that is not valid. */
size_t rw_parameter_filter_size(const rw_parameter_model *model);
rw_status rw_parameter_filter_init(rw_parameter_filter **filter, void *memory, size_t bytes,
                                   const rw_parameter_model *model);
const rw_parameter_estimate *rw_parameter_filter_estimate(const rw_parameter_filter *filter);

/* From the estimate after the last window, whose covariance is dense and positive definite. */
rw_status rw_parameter_filter_predict(rw_parameter_filter *filter, const double *mean,
                                      const double *covariance);
/* Corrects the prediction, as often as you like, with evidence that was linearised at `around`. `noise` is a
 * first guess of the misfit. RW_RECOVERED if a factorisation failed: the mean is then the prediction. */
rw_status rw_parameter_filter_correct(rw_parameter_filter *filter, const rw_evidence *evidence,
                                      const double *around, double noise);
/* After a correction with the same evidence, writes `trials`. */
rw_status rw_parameter_filter_weigh_trials(rw_parameter_filter *filter, const rw_evidence *evidence);

#ifdef __cplusplus
}
#endif
#endif
