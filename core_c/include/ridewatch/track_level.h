/* The level of the track, sample by sample: `track_uio_vertical` for firmware.
 *
 * The sensors give the bodies' accelerations and velocities, and an unknown input observer the height under
 * each bogie. A fixed-lag smoother takes its drift out, and the bogies are joined at each place. `ridewatch
 * export c` writes the design. */
#ifndef RIDEWATCH_TRACK_LEVEL_H
#define RIDEWATCH_TRACK_LEVEL_H

#include "ridewatch/fixed_gain.h"

#define RW_LEVEL_BOGIES 2
/* Bounce and pitch of the bogies and the car. */
#define RW_LEVEL_COORDINATES 6
/* A result comes so many knots, and bridge_samples + 1 samples, after its readings. */
#define RW_LEVEL_LAG_KNOTS 32

/* At least what rw_track_level_size gives, as a constant expression for static memory. */
#define RW_TRACK_LEVEL_BYTES(sensors, states, knot_samples, bridge_samples)                                  \
    ((256 + 2 * (sensors)) * sizeof(size_t) + 512 + 32 * RW_ALIGNMENT +                                      \
     sizeof(rw_real) *                                                                                       \
         (3 * RW_LEVEL_LAG_KNOTS * ((knot_samples) + 25) + ((sensors) + 1) * ((bridge_samples) + 8) +        \
          RW_PADDED(states) * ((states) + 16) + RW_PADDED(RW_LEVEL_COORDINATES) * ((states) + 80)))

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_track_level_run rw_track_level_run_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_track_level rw_track_level;

typedef struct rw_track_level_design {
    rw_real rate_hz;
    rw_real least_speed_m_s, top_speed_m_s; /* Outside these the level is NaN. */
    rw_real ahead_m[2][RW_LEVEL_BOGIES]; /* From the path run to each bogie's place: forward, then reverse. */
    size_t sensors;
    size_t knot_samples;   /* Drift is estimated at knots, about half a second apart. */
    size_t bridge_samples; /* A straight line stands in for up to so many lost samples. */
    const bool *is_gyro;   /* One a sensor. The others are accelerometers. */
    /* sensors + 1 choices: without the first sensor, without the second, ..., and with all. Each has a matrix
     * from the sensors to the coordinates' accelerations, and the noise density of each bogie's bounce in
     * (m/s2)^2 s, which is NaN if that choice is not enough. */
    const rw_real *weights, *noise_density;
    rw_real cutoff_rad_s;  /* Of the second-order Butterworth high-pass in the integrators. */
    rw_design integrators; /* From the accelerations to the velocities. */
    rw_design observer; /* From those to each bogie's height. Its grid is the speed, symmetric about zero. */
} rw_track_level_design;

/* The distance never falls, and a level is given only where it has risen. */
enum rw_level_column { RW_LEVEL_DISTANCE_M, RW_LEVEL_MM, RW_LEVEL_SIGMA_MM, RW_LEVEL_COLUMNS };

rw_status rw_track_level_size(const rw_track_level_design *design, size_t *bytes);

/* The design and its tables are read in place, and must stay valid. */
rw_status rw_track_level_init(void *memory, size_t bytes, const rw_track_level_design *design,
                              rw_track_level **monitor);

/* Reads the speed and then each sensor for each sample, in SI units and NaN where missing.
 * Writes RW_LEVEL_COLUMNS a sample, NaN where the data cannot tell. */
rw_status rw_track_level_run(rw_track_level *monitor, size_t samples, const rw_real *signals,
                             rw_real *estimates);

#ifdef __cplusplus
}
#endif
#endif
