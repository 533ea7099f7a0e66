/* The level of the track, sample by sample: `track_uio_vertical`, in a replay and in firmware.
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
/* D1, D2 and D3. */
#define RW_LEVEL_BANDS 3
/* A result comes so many knots, and 2 * bridge_samples + around_samples + 1 samples, after its readings. */
#define RW_LEVEL_LAG_KNOTS 32

/* At least what rw_track_level_size gives, as a constant expression for static memory. */
#define RW_TRACK_LEVEL_BYTES(sensors, states, knot_samples, bridge_samples)                                  \
    ((264 + 4 * (sensors)) * sizeof(size_t) + 512 + 32 * RW_ALIGNMENT +                                      \
     sizeof(rw_real) *                                                                                       \
         (3 * RW_LEVEL_LAG_KNOTS * ((knot_samples) + 43) +                                                   \
          ((sensors) + 1) * (7 * (bridge_samples) + (sensors) + 27) + RW_PADDED(states) * ((states) + 16) +  \
          RW_PADDED(RW_LEVEL_COORDINATES) * ((states) + 80)))

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_track_level_run rw_track_level_run_float32
#define rw_track_level_estimate rw_track_level_estimate_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_track_level rw_track_level;

typedef struct rw_level_band {
    rw_real shortest_m, longest_m, least_sigma_mm;
} rw_level_band;

typedef struct rw_track_level_design {
    rw_real rate_hz;
    rw_real least_speed_m_s, top_speed_m_s; /* Outside these the level is NaN. */
    rw_real ahead_m[2][RW_LEVEL_BOGIES]; /* From the path run to each bogie's place: forward, then reverse. */
    size_t sensors;
    size_t knot_samples;   /* Drift is estimated at knots, about half a second apart. */
    size_t bridge_samples; /* A straight line stands in for up to so many lost samples. */
    const bool *is_gyro;   /* One a sensor. The others are accelerometers. */
    /* An accelerometer's gap is bridged only if a line as long would get the velocity right to within this,
     * everywhere up to around_samples from the gap. Those are at most 2 * bridge_samples + 2. */
    rw_real most_bridging_error_m_s;
    size_t around_samples;
    /* Least squares that can do without any set of sensors. Each reading is first divided by its noise_rms.
     * `weights` then gives the coordinates' accelerations, and `residuals` what the fit leaves of each. */
    struct {
        const rw_real *noise_rms, *weights, *residuals;
    } fit;
    rw_real cutoff_rad_s;  /* Of the second-order Butterworth high-pass in the integrators. */
    rw_design integrators; /* From the accelerations to the velocities. */
    rw_design observer; /* From those to each bogie's height. Its grid is the speed, symmetric about zero. */
    /* May be zero. Stands in while the car's motion is not known, where the level would be NaN. It has the
     * states and the grid of `observer`, and takes memory beyond RW_TRACK_LEVEL_BYTES. */
    rw_design observer_without_car;
    rw_level_band bands[RW_LEVEL_BANDS];
} rw_track_level_design;

/* The distance never falls, and a level is given only where it has risen. */
enum rw_level_column { RW_LEVEL_DISTANCE_M, RW_LEVEL_MM, RW_LEVEL_SIGMA_MM, RW_LEVEL_COLUMNS };

/* The columns, and what the bands and their alarms need. */
typedef struct rw_level_estimate {
    double distance_m;
    double path_m;     /* Of the first axle. It grows in reverse too. */
    rw_real direction; /* 1 forward, -1 in reverse. */
    rw_real level_mm, level_sigma_mm;
    rw_real apart_mm; /* The front bogie's level less the rear one's; NaN unless both have one. */
    rw_real band_variance_mm2[RW_LEVEL_BANDS]; /* From sensor noise, drift and least_sigma_mm. */
} rw_level_estimate;

rw_status rw_track_level_size(const rw_track_level_design *design, size_t *bytes);

/* The design and its tables are read in place, and must stay valid. */
rw_status rw_track_level_init(void *memory, size_t bytes, const rw_track_level_design *design,
                              rw_track_level **monitor);

/* Reads the speed and then each sensor for each sample, in SI units and NaN where missing.
 * Writes RW_LEVEL_COLUMNS a sample, NaN where the data cannot tell. */
rw_status rw_track_level_run(rw_track_level *monitor, size_t samples, const rw_real *signals,
                             rw_real *estimates);

/* The same step, with all that it finds. */
rw_status rw_track_level_estimate(rw_track_level *monitor, size_t samples, const rw_real *signals,
                                  rw_level_estimate *estimates);

/* Of the last sample that was run. */
const rw_level_estimate *rw_track_level_latest(const rw_track_level *monitor);

#ifdef __cplusplus
}
#endif
#endif
