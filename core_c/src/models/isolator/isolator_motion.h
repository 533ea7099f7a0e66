/* Whether and where a slider slides, from noisy displacements, and the work that friction does. */
#ifndef RIDEWATCH_ISOLATOR_MOTION_H
#define RIDEWATCH_ISOLATOR_MOTION_H

#include "models/real_math.h"

static inline rw_real rw_norm(const rw_real v[2]) { return rw_sqrt(v[0] * v[0] + v[1] * v[1]); }
static inline rw_real rw_cross(const rw_real a[2], const rw_real b[2]) { return a[0] * b[1] - a[1] * b[0]; }

/* A play (backlash) operator in the plane: an anchor that follows the displacement once that is length_m
 * away. The play opens at each reversal, as a contact sticks until it slides again, and noise within it moves
 * nothing. No signal is differentiated. */
typedef struct rw_play {
    rw_real length_m, slack_m; /* Within slack_m of its length the play counts as taken up. */
    rw_real anchor_m[2], direction[2], speed_m_s, gap_s;
    rw_real travel_m;     /* since it last advanced by more than noise could */
    rw_real moving_for_s; /* until it counts as resting */
    bool placed, moving, sliding;
} rw_play;

void rw_play_follow(rw_play *play, const rw_real position_m[2], rw_real step_s);

typedef struct rw_cycles {
    rw_real energy_J, energy_at_start_J, latest_J, count;
    bool has_been_negative;
} rw_cycles;

/* `swing_m` is how far below zero the position must have been. A NaN energy_at_start_J voids one cycle. */
void rw_cycles_add(rw_cycles *cycles, rw_real work_J, rw_real position_m, rw_real swing_m);

#endif
