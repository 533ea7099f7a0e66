/* The Kalman filter and the extended Kalman filter. A correction that could lose digits takes the
 * Joseph form. Otherwise a sample of n states and m measurements costs about 1.5 n^3 + 2 n^2 m
 * multiplications. */
#ifndef RIDEWATCH_KALMAN_H
#define RIDEWATCH_KALMAN_H

#include "ridewatch/common.h"
#include "ridewatch/model.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_kalman_run rw_kalman_run_float32
#endif

/* At least what rw_kalman_size gives, as a constant expression for static memory:
 * the handle, the alignment of four pieces, the channels, and the matrices by the length of their rows. */
#define RW_KALMAN_BYTES(states, inputs, measurements, outputs)                                               \
    (80 * sizeof(uint64_t) + 4 * RW_ALIGNMENT + (measurements) * (sizeof(rw_channel) + 1) +                  \
     sizeof(rw_real) * (RW_PADDED(states) * (7 * (states) + (inputs) + 4 * (measurements) + (outputs) + 6) + \
                        RW_PADDED(measurements) * ((states) + (inputs) + 3 * (measurements) + 6) +           \
                        RW_PADDED(inputs) + 2 * RW_PADDED(outputs)))

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_kalman rw_kalman;

/* x+ = A x + B u + w,  y = C x + D u + v,  outputs = readout x.  B and D may be NULL for zero. */
typedef struct rw_linear_model {
    size_t states, inputs, measurements, outputs;
    const rw_real *A, *B, *C, *D, *readout;
} rw_linear_model;

typedef struct rw_kalman_settings {
    const rw_real *Q, *R;        /* The covariances of w and v. */
    const rw_real *x0, *P0;      /* The prediction for the first sample. x0 may be NULL for zero. */
    const rw_real *max_variance; /* Optional: a ceiling for each state, for those that are not always seen. */
    rw_kernels kernels;
} rw_kalman_settings;

rw_status rw_kalman_size(size_t states, size_t inputs, size_t measurements, size_t outputs, size_t *bytes);

/* Both copy the model and the settings. `parameters` goes to the model's functions and must stay valid. */
rw_status rw_kalman_init(void *memory, size_t bytes, const rw_linear_model *model,
                         const rw_kalman_settings *settings, rw_kalman **filter);
rw_status rw_kalman_init_extended(void *memory, size_t bytes, const rw_model *model, const void *parameters,
                                  const rw_kalman_settings *settings, rw_kalman **filter);

rw_status rw_kalman_run(rw_kalman *filter, const rw_block *block);

/* Goes back to x0 and P0. The channels' settings and all counts stay. */
rw_status rw_kalman_reset(rw_kalman *filter);

rw_status rw_kalman_view(rw_kalman *filter, rw_view *view);

#ifdef __cplusplus
}
#endif
#endif
