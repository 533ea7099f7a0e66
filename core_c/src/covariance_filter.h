/* What the Kalman, extended and unscented filters share. */
#ifndef RIDEWATCH_COVARIANCE_FILTER_H
#define RIDEWATCH_COVARIANCE_FILTER_H

#include "kernels/kernels.h"
#include "ridewatch/kalman.h"

/* The steps in which linearising and sampling differ. */
typedef struct rw_method {
    /* Corrects x and P with y, and sets the innovations and verdicts. */
    rw_correction (*correct)(rw_kalman *filter, const rw_real *y);
    /* Sets the outputs, and their variances if asked. False if the model refused. */
    bool (*read_out)(rw_kalman *filter, bool with_variance);
    /* False if the model refused: x and P are then untouched. */
    bool (*predict)(rw_kalman *filter);
} rw_method;

struct rw_kalman {
    rw_gaussian estimate;
    const rw_kernel_set *kernels;
    rw_steps steps;
    const rw_method *method;
    rw_sigma_points *sigma; /* Of an unscented filter only. */
    rw_model model;         /* Of a linear filter only the sizes are set. */
    const void *parameters;
    rw_health health;
    rw_real *x0, *P0;
    rw_real *u, *outputs, *output_variance;
    rw_real *Bt, *Dt;
    rw_real *readout, *Q, *R; /* Dense, as the model's functions write them. */
};

/* Sets a filter up in the first rw_kalman_size bytes of `memory`. */
rw_status rw_kalman_create(void *memory, size_t bytes, const rw_model *model, const rw_method *method,
                           const rw_kalman_settings *settings, rw_kalman **filter);

/* Without its correlations, and with the variances' signs mended, P is a covariance again. */
void rw_repair_covariance(rw_kalman *filter);

#endif
