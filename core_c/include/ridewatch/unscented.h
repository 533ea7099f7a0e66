/* The unscented Kalman filter, and with bounds the constrained one. Both are an rw_kalman: run, reset and
 * view them with the functions of kalman.h. They need no Jacobians.
 * A sample of n states costs about 4 n^3 multiplications, and 2 n + 1 points through each model function. */
#ifndef RIDEWATCH_UNSCENTED_H
#define RIDEWATCH_UNSCENTED_H

#include "ridewatch/kalman.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_sigma_settings {
    /* The points lie sqrt(states + kappa) deviations out. Above -states; from 0 up, P stays positive. */
    rw_real kappa;
    /* Optional, one a state, infinite for none. No point, correction or prediction leaves them. */
    const rw_real *lower, *upper;
} rw_sigma_settings;

rw_status rw_unscented_size(size_t states, size_t inputs, size_t measurements, size_t outputs, size_t *bytes);

/* Copies the model and the settings. `sigma` may be NULL for all zero. x0 must lie within the bounds. */
rw_status rw_unscented_init(void *memory, size_t bytes, const rw_model *model, const void *parameters,
                            const rw_kalman_settings *settings, const rw_sigma_settings *sigma,
                            rw_kalman **filter);

#ifdef __cplusplus
}
#endif
#endif
