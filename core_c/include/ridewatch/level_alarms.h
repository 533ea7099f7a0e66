/* The alarms of track geometry on the longitudinal level, cell by cell, for an exported `track_uio_vertical`.
 *
 * The band filters, limits and thresholds all come from the replay's geometry stage through the design. The
 * chainage follows from the distance run alone. */
#ifndef RIDEWATCH_LEVEL_ALARMS_H
#define RIDEWATCH_LEVEL_ALARMS_H

#include "ridewatch/alarm.h"
#include "ridewatch/track_level.h"

/* More than fit into the distance by which D2 lags D1. */
#define RW_MOST_WAITING_DEFECTS 48

#ifdef __cplusplus
extern "C" {
#endif

enum rw_level_subject { RW_LEVEL_DEFECT, RW_LEVEL_SECTION, RW_LEVEL_DEFECT_D2, RW_LEVEL_SUBJECTS };

/* A stretch of line with one permitted speed. Limits on peaks are three, by rising severity; any limit is
 * infinite if there is none. The chainage is counted from that of the first sample. */
enum rw_level_zone {
    RW_ZONE_FROM_M,
    RW_ZONE_SPEED_KMH,
    RW_ZONE_SD_MM,
    RW_ZONE_D1_MM,
    RW_ZONE_D2_MM = 6,
    RW_ZONE_COLUMNS = 9
};

typedef struct rw_band_taps {
    const rw_real *taps; /* 2 * reach + 1, symmetric; NULL if the band is not used. */
    size_t reach;
} rw_band_taps;

/* Lengths are in cells, and hold to each side. */
typedef struct rw_judged_band {
    rw_band_taps filter;
    rw_band_taps peak_filter; /* Where the limits on peaks are for a wider band. It reaches no further. */
    size_t half_wave;         /* Of the longest: the span of the uncertainty, and the margin at a gap. */
    size_t one_defect;        /* Peaks this close are one defect. */
    size_t ringing;           /* How far the band rings beside a defect. */
} rw_judged_band;

typedef struct rw_level_alarms_design {
    rw_real cell_m;
    rw_judged_band d1, d2;
    rw_real model_error, short_wave_error; /* Shares of the band, and of what the wider band adds. */
    rw_real useless_sigma_mm, guard_sigmas, significant_sigmas, ringing_share;
    rw_real section_m, least_section_m;
    rw_real start_in_section_m, facing; /* Facing is 1 if forward is toward rising chainage, or -1. */
    size_t zone_count;
    const rw_real *zones;
} rw_level_alarms_design;

typedef struct rw_cell_ring {
    rw_real *cells;
    size_t length, newest;
} rw_cell_ring;

/* A profile whose gaps are bridged by straight lines. */
typedef struct rw_bridged_profile {
    rw_cell_ring ring;
    rw_real gap_cells;
    bool begun;
} rw_bridged_profile;

typedef struct rw_band_cells {
    rw_cell_ring own_variance_mm2;             /* From the newest cell on. */
    rw_cell_ring value_mm, peak_mm, error_mm2; /* From the filter's reach behind that. */
    rw_cell_ring peak_sigma_mm;                /* From a further half wave behind. */
} rw_band_cells;

typedef struct rw_level_defect {
    double cell;
    rw_severity severity;
    rw_real size_mm, sigma_mm, limit_mm;
} rw_level_defect;

typedef struct rw_level_section {
    double number;
    size_t cells, known;
    rw_real sum_mm, square_sum_mm2, variance_sum_mm2;
    const rw_real *fastest_zone;
} rw_level_section;

typedef struct rw_level_alarms {
    const rw_level_alarms_design *design;
    rw_level_estimate samples[4]; /* Oldest first. Cells are laid between the middle two. */
    double cells, turned_m, travel_cells;
    rw_real direction;
    rw_bridged_profile level_mm, half_apart_mm;
    rw_cell_ring travel_in_cells;
    rw_band_cells d1, d2;
    rw_level_section section;
    rw_level_defect waiting[RW_MOST_WAITING_DEFECTS]; /* Of D1, oldest first, for what D2 says of them. */
    size_t waiting_count;
    rw_alarm alarms[RW_LEVEL_SUBJECTS];
} rw_level_alarms;

size_t rw_level_alarms_reals(const rw_level_alarms_design *design);

/* The design, its tables and `room` must stay valid. */
rw_status rw_level_alarms_init(rw_level_alarms *judge, const rw_level_alarms_design *design, rw_real *room,
                               size_t reals);

/* Takes every sample's estimate in turn. */
void rw_level_alarms_judge(rw_level_alarms *judge, const rw_level_estimate *estimate);

#ifdef __cplusplus
}
#endif
#endif
