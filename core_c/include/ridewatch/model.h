/* A nonlinear model in discrete time:  x+ = f(x, u) + w,  y = h(x, u) + v. */
#ifndef RIDEWATCH_MODEL_H
#define RIDEWATCH_MODEL_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Writes a function's value, and its Jacobian by x (one row a value, `states` columns).
 * The Jacobian is zero at first and keeps what the last call wrote, so write only what can be non-zero.
 * It must be finite, also where the value is NaN. No two arguments overlap.
 * The unscented filters never read it.
 * Return anything but RW_OK to refuse. */
typedef rw_status (*rw_model_function)(const void *parameters, const rw_real *x, const rw_real *u,
                                       rw_real *value, rw_real *jacobian);

/* Writes a function's values at `count` points, one row a point, without Jacobians. The rows of x and of
 * `values` are aligned, and padded by zeros to RW_PADDED of their length; leave the padding zero. */
typedef rw_status (*rw_points_function)(const void *parameters, size_t count, const rw_real *x,
                                        const rw_real *u, rw_real *values);

typedef struct rw_model {
    size_t states, inputs, measurements, outputs;
    rw_model_function transition; /* f. If it refuses, x stays and its covariance grows by Q. */
    rw_model_function measure; /* h. If it refuses, the sample is missing; a NaN value masks one channel. */
    rw_model_function output;  /* Quantities to report with their variance. NULL if outputs is 0. */

    /* Optional. Sets this sample's Q and R, which hold the filter's own at first and then what was last
     * written. */
    void (*noise)(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q, rw_real *R);

    /* Optional. Brings x back into its range after each correction. */
    void (*constrain)(const void *parameters, rw_real *x);

    /* Optional. The unscented filters call these in place of `transition` and `measure`. */
    rw_points_function transition_points, measure_points;
} rw_model;

#ifdef __cplusplus
}
#endif
#endif
