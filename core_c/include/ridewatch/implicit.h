/* The augmented extended Kalman filter for implicit, stiff equations of motion (Risaliti and others, 2019):
 *
 *     g(q, v, a, loads, u) = 0,   v = dq/dt,   a = dv/dt,   y = h(x, u) + noise,   x = [q, v, loads].
 *
 * The loads are unknown, and are estimated as a random walk. A stepper solves g by backward Euler and
 * Newton's method, and gets the step's Jacobian from g's tangent matrices. The mass matrix is never inverted,
 * so it may be singular. The stepper is the model of an extended filter, with the loads' variance a sample in
 * Q:
 *
 *     rw_implicit_init(memory, bytes, &equations, parameters, &settings, &stepper);
 *     rw_kalman_init_extended(more_memory, more_bytes, rw_implicit_as_model(stepper), stepper, ...);
 *
 * For n coordinates, an iteration costs n^3 / 3 multiplications and the Jacobian 2 n^3. */
#ifndef RIDEWATCH_IMPLICIT_H
#define RIDEWATCH_IMPLICIT_H

#include "ridewatch/common.h"
#include "ridewatch/model.h"

/* At least what rw_implicit_size gives, as a constant expression for static memory. */
#define RW_IMPLICIT_BYTES(coordinates, loads)                                                                \
    (48 * sizeof(uint64_t) + 3 * RW_ALIGNMENT + (coordinates) * sizeof(size_t) +                             \
     sizeof(rw_real) * (RW_PADDED(coordinates) * (4 * (coordinates) + 5) +                                   \
                        (coordinates) * (RW_PADDED(loads) + RW_PADDED(2 * (coordinates) + (loads)))))

#ifdef __cplusplus
extern "C" {
#endif

/* The end of a step. u is that of the sample at which the step began. */
typedef struct rw_motion {
    const rw_real *q, *v, *a, *loads, *u;
} rw_motion;

/* g and its derivatives, one row an equation. All are zero at each call, so that terms can be added up. */
typedef struct rw_tangents {
    rw_real *g;
    rw_real *K, *C, *M; /* by q, v and a */
    rw_real *B;         /* by the loads */
} rw_tangents;

/* Return anything but RW_OK to refuse the step. A g that is not finite restarts the filter. */
typedef rw_status (*rw_residual_function)(const void *parameters, const rw_motion *at,
                                          const rw_tangents *out);

typedef struct rw_implicit_model {
    size_t coordinates, loads, inputs, measurements, outputs;
    rw_residual_function residual;
    rw_model_function measure, output; /* Of the whole x, as in rw_model. */
} rw_implicit_model;

typedef struct rw_implicit_settings {
    rw_real step_s;
    rw_real tolerance;        /* Newton's method stops once it moves no coordinate by more than this, */
    uint32_t most_iterations; /* or after so many iterations, and then its last result stands. */
    rw_kernels kernels;
} rw_implicit_settings;

typedef struct rw_implicit rw_implicit;

rw_status rw_implicit_size(size_t coordinates, size_t loads, size_t *bytes);

/* Copies the model and the settings. `parameters` goes to the model's functions and must stay valid. */
rw_status rw_implicit_init(void *memory, size_t bytes, const rw_implicit_model *model, const void *parameters,
                           const rw_implicit_settings *settings, rw_implicit **stepper);

/* Its functions take the stepper as their parameters and work in its memory: one stepper serves one filter.
 * Its transition refuses when K + C / step + M / step^2 is singular. */
const rw_model *rw_implicit_as_model(const rw_implicit *stepper);

/* The number of steps that ended at most_iterations. */
uint64_t rw_implicit_unconverged(const rw_implicit *stepper);

#ifdef __cplusplus
}
#endif
#endif
