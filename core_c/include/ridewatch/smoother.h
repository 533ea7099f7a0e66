/* A fixed-lag smoother with designed gains, in the Bryson-Frazier form, which inverts nothing:
 *
 *     forward     e = y - C x;  outputs  = H x;          x+ = A x + K e
 *     backward                  outputs += L a + M e;    a- = F a + G e,  from a = 0 after the last sample
 *
 * For a steady-state predictor with gain K and innovation covariance S,  F = (A - K C)'  and
 * G = C' inverse(S). To smooth H x, whose prediction has the covariance P, take  L = H P F  and  M = H P G.
 * Gains that are blended should count a in other units: U a in place of a, where U' U = P.
 *
 * It works in hops. Each run takes a hop followed by the lag, and the next run begins after that hop.
 * A sample costs one multiplication for each element of the eight matrices, and a new blend four more
 * and the product K C. */
#ifndef RIDEWATCH_SMOOTHER_H
#define RIDEWATCH_SMOOTHER_H

#include "ridewatch/common.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_smoother_run rw_smoother_run_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_smoother rw_smoother;

/* Each is stored column by column, which makes a blend quick. */
typedef struct rw_smoother_gains {
    const rw_real *A, *C, *K, *H, *F, *G, *L, *M;
} rw_smoother_gains;

/* One run. The gains are read in place and may differ from run to run, as long as x keeps its meaning. */
typedef struct rw_smoother_window {
    size_t samples, hop; /* hop <= samples */
    size_t points;       /* at least 1 */
    const rw_smoother_gains *gains;
    /* A sample's place among the points: 1.25 is a quarter of the way from the second to the third.
     * Gains follow the cubic through the four nearest points. Each change blends anew, so round it.
     * NULL stands for 0. */
    const rw_real *at;
    const rw_real *y;    /* samples x measurements; one that is not finite gets a zero innovation */
    rw_real *x;          /* in: the prediction for the first sample; out: for the first after the hop */
    rw_real *outputs;    /* samples x outputs; those after the hop have seen less than the whole lag */
    rw_real *innovation; /* samples x measurements */
    rw_real *adjoint;    /* states, or NULL: the last a-, which tells how wrong the first x was */
} rw_smoother_window;

rw_status rw_smoother_size(size_t states, size_t measurements, size_t outputs, size_t *bytes);

rw_status rw_smoother_init(void *memory, size_t bytes, size_t states, size_t measurements, size_t outputs,
                           rw_kernels kernels, rw_smoother **smoother);

/* RW_RECOVERED if the estimate was no longer finite: the outputs are then NaN, and x is zero. */
rw_status rw_smoother_run(rw_smoother *smoother, const rw_smoother_window *window);

#ifdef __cplusplus
}
#endif
#endif
