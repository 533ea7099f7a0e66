/* The car's axes in those of a sensor that lies any way up. */
#ifndef RIDEWATCH_RIDE_AXES_H
#define RIDEWATCH_RIDE_AXES_H

#include "models/real_math.h"
#include "ridewatch/ride.h"

typedef struct rw_ride_axes {
    rw_real rows[3][3]; /* Forward, left and up. */
    rw_real mean_m_s2[3], recent_m_s2[3], averaged_s;
    size_t ahead; /* The sensor's axis that is taken to point forward. */
    rw_ride_gravity gravity;
} rw_ride_axes;

/* Starts with the sensor's own axes. */
void rw_ride_axes_start(rw_ride_axes *axes);

/* Takes a finite reading. True if the sensor has been turned over, and the average has begun again. */
bool rw_ride_axes_follow(rw_ride_axes *axes, const rw_real reading_m_s2[3], rw_real step_s);

#endif
