/* Finds where the ride is rough, from the RMS of the weighted acceleration over the latest second. */
#ifndef RIDEWATCH_ROUGH_SPOTS_H
#define RIDEWATCH_ROUGH_SPOTS_H

#include "ridewatch/alarm.h"
#include "ridewatch/odometer.h"
#include "ridewatch/ride.h"

#define RW_SLICES_A_SECOND 4
#define RW_SLICES_A_WINDOW 20
/* Above what the wander of a standing receiver's fixes amounts to over a window. */
#define RW_MOVING_M_S 1

#ifdef __cplusplus
extern "C" {
#endif

/* NaN where it is not known. */
typedef struct rw_ride_location {
    double time_s, speed_m_s, distance_m, place_m, latitude_deg, longitude_deg;
} rw_ride_location;

/* Mean squares of the weighted accelerations; 0 where they are not known. */
typedef struct rw_ride_slice {
    rw_ride_location at;
    rw_real lateral_m2_s4, vertical_m2_s4;
} rw_ride_slice;

typedef struct rw_rough_spot {
    rw_ride_location at;
    bool lateral;
    rw_real rms_m_s2;
} rw_rough_spot;

/* Starts, or drops the stretch under way, as all zero but for the limit. */
typedef struct rw_spot_finder {
    rw_real limit_m_s2, reported_m_s2;
    rw_ride_slice second[RW_SLICES_A_SECOND]; /* Oldest first. */
    rw_rough_spot roughest;                   /* Not yet reported, unless its RMS is zero. */
    rw_ride_location last_rough;
    bool in_stretch;
    double since_s;
} rw_spot_finder;

/* True, with `spot` written, once a spot is over. */
bool rw_spot_finder_push(rw_spot_finder *finder, const rw_ride_slice *newest, rw_rough_spot *spot);

/* The same for a spot that is still under way. */
bool rw_spot_finder_flush(rw_spot_finder *finder, rw_rough_spot *spot);

/* The finder in firmware, which knows its position from the speed alone. */
typedef struct rw_rough_spots_design {
    rw_real rate_hz, limit_m_s2;
    size_t window_samples;
} rw_rough_spots_design;

typedef struct rw_rough_spots {
    const rw_rough_spots_design *design;
    rw_spot_finder finder;
    rw_odometer odometer;
    double samples, path_m;
    /* Slices wait for the end of their window, which tells whether the sensor was turned over in it. */
    rw_ride_slice window[RW_SLICES_A_WINDOW], slice;
    size_t in_window, filled, unjudged;
    uint32_t turns;
    rw_alarm alarms[1];
} rw_rough_spots;

/* The design must stay valid. */
rw_status rw_rough_spots_init(rw_rough_spots *judge, const rw_rough_spots_design *design);

/* Takes each sample's estimate as soon as `ride` has given it. */
void rw_rough_spots_judge(rw_rough_spots *judge, const rw_ride *ride, const rw_ride_estimate *estimate,
                          rw_real speed_m_s);

#ifdef __cplusplus
}
#endif
#endif
