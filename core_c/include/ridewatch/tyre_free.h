/* The sideslip monitor that needs no tyre data: the extended filter on the single-track model. It takes the
 * signals of sideslip.h, and treats spikes, gaps, standstill and reverse in the same way. */
#ifndef RIDEWATCH_TYRE_FREE_H
#define RIDEWATCH_TYRE_FREE_H

#include "ridewatch/sideslip.h"
#include "ridewatch/single_track.h"

/* At least what rw_tyre_free_size gives, as a constant expression for static memory. */
#define RW_TYRE_FREE_BYTES                                                                                   \
    (sizeof(rw_tyre_free_parameters) + 1280 + 3 * RW_ALIGNMENT +                                             \
     RW_KALMAN_BYTES(RW_SINGLE_STATES, RW_SINGLE_INPUTS, RW_SINGLE_MEASUREMENTS, RW_SINGLE_OUTPUTS))

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_tyre_free rw_tyre_free;

/* A row of estimates holds each rw_single_track_output followed by its standard uncertainty, and then the
 * friction that the tyres have lately been seen to use, which the road has at least. */
enum rw_tyre_free_column { RW_TYRE_FREE_LEAST_FRICTION = 2 * RW_SINGLE_OUTPUTS, RW_TYRE_FREE_COLUMNS };

typedef struct rw_tyre_free_parameters {
    rw_single_track car;
    rw_signal_limits limits[RW_SIDESLIP_SIGNALS];
    rw_real least_speed_m_s;
    rw_real stiffness_speed_m_s; /* Below it, less and less is learnt about the tyres' curves. */
    rw_car_sensors sensors;
    rw_unseen_sideslip unseen;
} rw_tyre_free_parameters;

/* Since initialisation. */
typedef struct rw_tyre_free_tally {
    uint64_t samples, valid, spikes;
    uint64_t restarts; /* The motion was lost, and began again from the measurements. */
    rw_real largest_sideslip_rad, most_friction_used; /* NaN until there is one. */
} rw_tyre_free_tally;

size_t rw_tyre_free_size(void);

/* Copies the parameters. */
rw_status rw_tyre_free_init(void *memory, size_t bytes, const rw_tyre_free_parameters *parameters,
                            rw_tyre_free **monitor);

/* Reads RW_SIDESLIP_SIGNALS values a sample, and writes RW_TYRE_FREE_COLUMNS: NaN where the data cannot tell.
 */
rw_status rw_tyre_free_run(rw_tyre_free *monitor, size_t samples, const rw_real *signals, rw_real *estimates);

rw_status rw_tyre_free_count(const rw_tyre_free *monitor, rw_tyre_free_tally *tally);

/* The filter's own view. Writing to its x before the first sample gives back what was learnt earlier. */
rw_status rw_tyre_free_view(rw_tyre_free *monitor, rw_view *view);

#ifdef __cplusplus
}
#endif
#endif
