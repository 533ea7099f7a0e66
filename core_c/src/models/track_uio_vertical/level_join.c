#include "level_join.h"

/* As long as the longest band, so that a fading step leaves next to nothing in the shorter ones. */
static const rw_real STEP_FADES_M = 200;

void rw_join_start(rw_join *join) { *join = (rw_join){0}; }

static rw_passing between(rw_passing from, rw_passing to, rw_real share) {
    if (from.weight == 0 || to.weight == 0) return (rw_passing){0};
    return (rw_passing){from.weight + share * (to.weight - from.weight),
                        from.level_m + share * (to.level_m - from.level_m),
                        from.variance_m2 + share * (to.variance_m2 - from.variance_m2),
                        from.cutoff_rad_m + share * (to.cutoff_rad_m - from.cutoff_rad_m)};
}

/* Gives what the leading bogie found where the trailing one is now, JOIN_CELLS - 1 cells behind it. */
static rw_passing delay(rw_join *join, rw_real cells_gone, rw_passing leading) {
    for (join->past_newest += cells_gone; join->past_newest >= 1;) {
        join->past_newest -= 1;
        join->newest = (join->newest + 1) % JOIN_CELLS;
        join->cells[join->newest] = between(leading, join->leading, join->past_newest / cells_gone);
    }
    join->leading = leading;
    return between(join->cells[(join->newest + 1) % JOIN_CELLS], join->cells[(join->newest + 2) % JOIN_CELLS],
                   join->past_newest);
}

rw_passing rw_join_add(rw_join *join, rw_real apart_m, rw_real travel_m, rw_passing leading,
                       rw_passing trailing) {
    const rw_passing found[2] = {delay(join, travel_m / apart_m * (JOIN_CELLS - 1), leading), trailing};
    rw_passing sum = {0};
    rw_real rise_m = 0, rise_weight = 0;
    for (int i = 0; i < 2; i++) {
        const rw_real weight = found[i].weight, lasting = rw_min(weight, join->joined[i].weight);
        sum.weight += weight;
        sum.level_m += weight * found[i].level_m;
        sum.variance_m2 += weight * found[i].variance_m2;
        sum.cutoff_rad_m += weight * found[i].cutoff_rad_m;
        rise_weight += lasting;
        rise_m += lasting * (found[i].level_m - join->joined[i].level_m);
        join->joined[i] = found[i];
    }
    join->step_m *= 1 - travel_m / STEP_FADES_M;
    if (sum.weight == 0) return sum;
    const rw_real mean_m = sum.level_m / sum.weight;
    if (rise_weight > 0) join->step_m += mean_m - join->mean_m - rise_m / rise_weight;
    join->mean_m = mean_m;
    return (rw_passing){sum.weight, mean_m - join->step_m, sum.variance_m2 / sum.weight,
                        sum.cutoff_rad_m / sum.weight};
}
