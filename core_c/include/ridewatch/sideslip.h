/* The sideslip monitor: the extended filter on the double-track model, with all that real signals need around
 * it. It holds over spikes and short gaps, rests at standstill and in reverse, and says what is not known. */
#ifndef RIDEWATCH_SIDESLIP_H
#define RIDEWATCH_SIDESLIP_H

#include "ridewatch/double_track.h"
#include "ridewatch/kalman.h"

/* At least what rw_sideslip_size gives, as a constant expression for static memory. */
#define RW_SIDESLIP_BYTES                                                                                    \
    (sizeof(rw_sideslip_parameters) + 1280 + 3 * RW_ALIGNMENT +                                              \
     RW_KALMAN_BYTES(RW_CAR_STATES, RW_CAR_INPUTS, RW_CAR_MEASUREMENTS, RW_CAR_OUTPUTS))

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_sideslip rw_sideslip;

/* One sample, in SI units as the sensors read them, NaN where missing. ax may be missing for good. */
enum rw_sideslip_signal {
    RW_SIDESLIP_SPEED,
    RW_SIDESLIP_STEER,
    RW_SIDESLIP_YAW_RATE,
    RW_SIDESLIP_AY,
    RW_SIDESLIP_AX,
    RW_SIDESLIP_SIGNALS
};

/* They apply after the calibration. */
typedef struct rw_signal_limits {
    rw_real most;        /* A larger size counts as missing. */
    rw_real most_step;   /* A larger change in one sample, beyond the noise, is a spike unless it lasts. */
    rw_real least_noise; /* The noise is measured as the monitor runs, and never taken to be less. */
} rw_signal_limits;

/* signal(t) = gain x truth(t - delay) + offset. The steering's gain is its ratio. */
typedef struct rw_signal_calibration {
    rw_real gain; /* Zero stands for 1. */
    rw_real offset, delay_s;
} rw_signal_calibration;

/* How the sensors are installed. All zero stands for true signals, taken at the centre of gravity. */
typedef struct rw_car_sensors {
    rw_signal_calibration calibrations[RW_SIDESLIP_SIGNALS];
    rw_real accelerometer_x_m, accelerometer_y_m; /* Ahead of and left of the centre of gravity. */
    rw_real speed_lever_m; /* From the rear axle forward to the point whose speed is measured. */
} rw_car_sensors;

/* Standard deviations of what no signal shows. They are added to the uncertainty of a sideslip angle. */
typedef struct rw_unseen_sideslip {
    rw_real alignment_rad; /* Of the rear wheels, against the car's axis. */
    rw_real sway_m_s;      /* Of the body, as it rolls over an uneven road. */
    rw_real centre_m;      /* Of the centre of gravity along the car, which the load moves. */
} rw_unseen_sideslip;

typedef struct rw_sideslip_parameters {
    rw_double_track car;
    rw_signal_limits limits[RW_SIDESLIP_SIGNALS];
    rw_real ax_gain, ay_gain; /* What the accelerometers read for 1 m/s2, as the body pitches and rolls. */
    rw_real relaxation_m, load_lag_s;
    rw_real least_speed_m_s;
    rw_real stiffness_speed_m_s; /* Below it, less and less is learnt about the tyres' stiffness. */
    rw_car_sensors sensors;
    rw_unseen_sideslip unseen;
} rw_sideslip_parameters;

/* Since initialisation. */
typedef struct rw_sideslip_tally {
    uint64_t samples, valid, friction_known, spikes;
    uint64_t restarts; /* The motion was lost, and began again from the measurements. */
    rw_real largest_sideslip_rad, lowest_friction;   /* NaN until there is one. */
    rw_real yaw_rate_offset_rad_s, steer_offset_rad; /* The latest. */
} rw_sideslip_tally;

size_t rw_sideslip_size(void);

/* Copies the parameters. */
rw_status rw_sideslip_init(void *memory, size_t bytes, const rw_sideslip_parameters *parameters,
                           rw_sideslip **monitor);

/* Reads RW_SIDESLIP_SIGNALS values a sample. Writes 2 x RW_CAR_OUTPUTS a sample: each rw_double_track_output
 * followed by its standard uncertainty, both NaN where the data cannot tell. */
rw_status rw_sideslip_run(rw_sideslip *monitor, size_t samples, const rw_real *signals, rw_real *estimates);

rw_status rw_sideslip_count(const rw_sideslip *monitor, rw_sideslip_tally *tally);

/* The filter's own view. Writing to its x before the first sample gives back offsets learnt earlier. */
rw_status rw_sideslip_view(rw_sideslip *monitor, rw_view *view);

#ifdef __cplusplus
}
#endif
#endif
