/* The force of hydraulic dampers along known strokes: a curve with a blow-off point behind a series spring.
 */
#ifndef RIDEWATCH_DAMPER_H
#define RIDEWATCH_DAMPER_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_damper {
    double damping_Ns_per_m, series_stiffness_N_per_m, knee_m_per_s, slope_above_knee;
    double free_play_m; /* The stroke that passes without force at a reversal. */
} rw_damper;

/* For each of `count` dampers, takes a row of `samples` stroke rates that repeats for ever, and writes the
 * row of forces that repeats with it. The rule is trapezoidal, so it adds no delay. */
rw_status rw_damper_periodic_forces(const rw_damper *dampers, size_t count, const double *rates_m_s,
                                    size_t samples, double step_s, double *forces_N);

#ifdef __cplusplus
}
#endif
#endif
