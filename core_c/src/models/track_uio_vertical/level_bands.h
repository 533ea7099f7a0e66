/* One band of the level along the cells: its value, its uncertainty and its isolated defects. */
#ifndef RIDEWATCH_LEVEL_BANDS_H
#define RIDEWATCH_LEVEL_BANDS_H

#include "models/real_math.h"
#include "ridewatch/level_alarms.h"

static inline rw_real *rw_cell_at(const rw_cell_ring *ring, size_t age) {
    return ring->cells + (ring->newest >= age ? 0 : ring->length) + ring->newest - age;
}

static inline void rw_cell_push(rw_cell_ring *ring, rw_real value) {
    ring->newest = ring->newest + 1 < ring->length ? ring->newest + 1 : 0;
    ring->cells[ring->newest] = value;
}

/* A cell's band and uncertainty are known at the first age, and whether it is a defect at the second. */
static inline size_t rw_band_known_age(const rw_judged_band *band) {
    return band->filter.reach + band->half_wave;
}

static inline size_t rw_band_judged_age(const rw_judged_band *band) {
    return rw_band_known_age(band) + band->ringing;
}

void rw_profile_push(rw_bridged_profile *profile, rw_real value);

/* Follows the judge's profiles by one cell. Gives the band at rw_band_known_age, with its uncertainty, which
 * is NaN if the band is not known there. */
rw_real rw_band_advance(const rw_level_alarms *judge, const rw_judged_band *band, rw_band_cells *cells,
                        rw_real own_variance_mm2, rw_real *sigma_mm);

/* Whether a defect peaks at rw_band_judged_age. Writes all of `defect` but its cell. */
bool rw_band_find_defect(const rw_level_alarms_design *design, const rw_judged_band *band,
                         const rw_band_cells *cells, const rw_real limits_mm[3], rw_level_defect *defect);

#endif
