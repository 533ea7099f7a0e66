/* From readings to the coordinates' accelerations: short gaps, offsets, and least squares over the sensors
 * that are alive. */
#ifndef RIDEWATCH_LEVEL_SENSORS_H
#define RIDEWATCH_LEVEL_SENSORS_H

#include "models/real_math.h"
#include "ridewatch/track_level.h"

/* An offset is averaged over some periods of the car's bounce. After a gap the observer's errors fade with
 * that same mode. */
enum { LEVEL_SETTLING_KNOTS = 6 };

/* While an offset is averaged: the readings' running sum, its own sum and first moment, and what a straight
 * line through it leaves. */
typedef struct rw_level_start {
    rw_real integral, sum, moment, residual;
} rw_level_start;

typedef struct rw_level_channel {
    rw_real older, value, newer; /* Three samples in a row, with gaps bridged. */
    rw_real slope;               /* Of the bridge, which is `bridged` samples longer. */
    size_t bridged, averaged;
    rw_real offset; /* The first reading. In float32, small steps would be rounded away beside g. */
    rw_real creep;  /* The rest of the offset. */
    rw_level_start start;
    rw_real signal; /* The acceleration; NaN if the sensor cannot be used. */
    bool lost;      /* As the weights have it. */
} rw_level_channel;

typedef struct rw_level_sensors {
    const rw_track_level_design *design;
    rw_level_channel *channels; /* The speed, and then the sensors. */
    rw_real *readings;          /* A ring of rows. */
    size_t newest;
    rw_real *weights, *residuals; /* As in the design, without the lost sensors. */
    bool unknown[RW_LEVEL_COORDINATES];
    rw_real density[RW_LEVEL_BOGIES];
} rw_level_sensors;

typedef struct rw_level_motion {
    rw_real speed_m_s, accelerations[RW_LEVEL_COORDINATES]; /* An acceleration is 0 if it is not known. */
    const rw_real *density; /* Of each bogie's bounce; NULL if the bogies' motion is not known. */
    bool car_lost;
} rw_level_motion;

/* The motion is so many samples older than the newest readings. */
size_t rw_level_sensors_lag(const rw_track_level_design *design);

/* Without memory in the arena it only counts. */
rw_level_sensors rw_level_sensors_lay_out(const rw_track_level_design *design, rw_arena *arena);

void rw_level_sensors_start(rw_level_sensors *sensors);

/* `unbroken` counts the samples since the level last had to start anew. */
rw_level_motion rw_level_sensors_add(rw_level_sensors *sensors, const rw_real *sample, size_t unbroken);

#endif
