/* Whether and where a slider slides, from noisy displacements, and the work that friction does. */
#ifndef RIDEWATCH_ISOLATOR_MOTION_H
#define RIDEWATCH_ISOLATOR_MOTION_H

#include "models/real_math.h"

static inline rw_real rw_norm(const rw_real v[2]) { return rw_sqrt(v[0] * v[0] + v[1] * v[1]); }

/* A point dragged behind the displacement on a leash. The leash is slack after each reversal, as a contact is
 * until it slides again, and noise shorter than it moves nothing. No signal is differentiated. */
typedef struct rw_leash {
    rw_real length_m, slack_m; /* Within slack_m of its length it counts as taut. */
    rw_real anchor_m[2], direction[2], speed_m_s, unseen_s;
    rw_real travel_m,
        moving_for_s; /* since it last advanced by more than noise could; until it counts as resting */
    bool placed, moving, sliding;
} rw_leash;

void rw_leash_follow(rw_leash *leash, const rw_real position_m[2], rw_real step_s);

typedef struct rw_cycles {
    rw_real energy_J, energy_at_start_J, latest_J, count;
    bool has_been_negative;
} rw_cycles;

/* `swing_m` is how far below zero the position must have been. A NaN energy_at_start_J voids one cycle. */
void rw_cycles_add(rw_cycles *cycles, rw_real work_J, rw_real position_m, rw_real swing_m);

#endif
