/* Joins the two bogies' levels at the place of the trailing one.
 *
 * They differ by millimetres in their longest waves, so a plain mean would step wherever their weights
 * change. Their slopes are joined instead, and the result returns slowly to the mean. */
#ifndef RIDEWATCH_LEVEL_JOIN_H
#define RIDEWATCH_LEVEL_JOIN_H

#include "models/real_math.h"

enum { JOIN_CELLS = 128 };

/* All zero where a bogie could not tell the level. */
typedef struct rw_passing {
    rw_real weight, level_m, variance_m2, cutoff_rad_m;
} rw_passing;

typedef struct rw_join {
    rw_passing cells[JOIN_CELLS]; /* A ring of what the leading bogie found between itself and the other. */
    size_t newest;
    rw_real past_newest; /* In cells. */
    rw_passing leading, joined[2];
    rw_real mean_m, step_m;
} rw_join;

void rw_join_start(rw_join *join);

/* Takes what each bogie found after a positive `travel_m`. */
rw_passing rw_join_add(rw_join *join, rw_real apart_m, rw_real travel_m, rw_passing leading,
                       rw_passing trailing);

#endif
