/* Finding a value on a schedule's grid, and blending tables there. */
#ifndef RIDEWATCH_SCHEDULE_H
#define RIDEWATCH_SCHEDULE_H

#include "ridewatch/fixed_gain.h"
#include "support.h"

/* Two matrices of a table, and the share of the upper one. */
typedef struct rw_blend {
    size_t lower, upper;
    rw_real weight;
} rw_blend;

bool rw_schedule_is_valid(const rw_schedule *schedule);

/* The nearest value within the grid; zero if there is no grid. */
rw_real rw_schedule_clamp(const rw_schedule *schedule, rw_real value);

/* `value` lies within the grid. */
rw_blend rw_schedule_locate(const rw_schedule *schedule, rw_real value);

static inline size_t rw_blend_nearest(rw_blend blend) {
    return 2 * blend.weight > 1 ? blend.upper : blend.lower;
}

/* From a table of dense matrices to a transposed and padded one. */
void rw_blend_transposed(rw_real *out, const rw_real *table, rw_blend blend, size_t rows, size_t columns);

#endif
