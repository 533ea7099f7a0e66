/* Screens raw samples, channel by channel, with no look ahead: impossible values, lone spikes, readings
 * frozen in mid-motion and readings clipped at a rail become NaN, and are counted.
 * Spikes and clipped readings that the time base has removed are counted with them.
 * A screen is plain data: zero it, set its first four fields, and copy it as you like. */
#ifndef RIDEWATCH_SCREEN_H
#define RIDEWATCH_SCREEN_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Samples since you last zeroed them. */
typedef struct rw_screen_counts {
    uint32_t missing, impossible, frozen;
    uint32_t spikes, clips; /* Episodes, not samples. */
} rw_screen_counts;

typedef struct rw_screen {
    double limit;      /* No true reading has a larger magnitude. */
    double least_jump; /* No smaller step is a spike. */
    double least_span; /* Clipping is judged once the readings span this much. */
    double least_step; /* Freezing is judged while the usual step is above this. It may be infinite. */

    rw_screen_counts counts;
    double grain; /* The converter's step where it is coarse enough to show, otherwise 0. */

    double last, accepted, low, high; /* The last reading, the last one passed on, and their extremes. */
    double step, repeats, run;        /* Running means: size of a step, share of repeats, length of a run. */
    double last_held, held_gap, jump, entry;
    uint32_t seen, held, suspect, visits[2];
    bool lively;
    uint8_t removal; /* Why the last sample had been removed before it came, if it had. */
} rw_screen;

/* Screens `samples` rows of `channels` values in place, and adds to *masked how many it made NaN.
 * A vehicle at rest may hold its readings, so nothing starts to count as frozen unless `moving`. */
rw_status rw_screen_run(rw_screen *screens, size_t channels, double *values, size_t samples, bool moving,
                        size_t *masked);

/* Adds each channel's samples that were removed as clipped to its entry in `clipped`. */
rw_status rw_screen_count_clipped(size_t channels, const double *values, size_t samples, uint64_t *clipped);

#ifdef __cplusplus
}
#endif
#endif
