/* A car's motion in the road plane with no tyre data, as a model for the extended filter.
 * Each axle's force wanders freely. Alone, that leaves lateral speed a pure integral, so each axle's slip
 * angle is also tied, loosely, to a curve of its force that is learnt on the way:
 *     slip = k (compliance + softening k^2 + coupling ax / g) + error,   k = force / static load
 * Axes: x forward, y left. */
#ifndef RIDEWATCH_SINGLE_TRACK_H
#define RIDEWATCH_SINGLE_TRACK_H

#include "ridewatch/double_track.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The first five are the motion. The others drift about zero, which stands for a typical car. */
enum rw_single_track_state {
    RW_SINGLE_VX,
    RW_SINGLE_VY,
    RW_SINGLE_YAW_RATE,
    RW_SINGLE_FORCE_FRONT, /* Along the car's y, as a share of the static load. */
    RW_SINGLE_FORCE_REAR,
    RW_SINGLE_SLIP_ERROR_FRONT, /* The slip angle that the curve misses. */
    RW_SINGLE_SLIP_ERROR_REAR,
    RW_SINGLE_BANK,  /* Gravity's pull to the right, m/s2. */
    RW_SINGLE_LEAN,  /* The share of ay that a banked bend carries. */
    RW_SINGLE_GRADE, /* Gravity's pull to the rear, with the offset of ax, m/s2. */
    /* From here on they describe the car, and are worth keeping over a restart. */
    RW_SINGLE_COMPLIANCE, /* The rear curve's three terms, rad. */
    RW_SINGLE_SOFTENING,
    RW_SINGLE_COUPLING,
    RW_SINGLE_FRONT_COMPLIANCE, /* What the front curve has on top of them. */
    RW_SINGLE_FRONT_SOFTENING,
    RW_SINGLE_FRONT_COUPLING,
    RW_SINGLE_AY_GAIN, /* The share of the force states that is really body roll, beyond the typical. */
    RW_SINGLE_AX_GAIN,
    RW_SINGLE_STEER_GAIN,
    RW_SINGLE_AY_OFFSET,
    RW_SINGLE_YAW_RATE_OFFSET,
    RW_SINGLE_STEER_OFFSET,
    RW_SINGLE_WHEEL_SLIP,        /* The share by which measured speed runs ahead at 1 g of ax. */
    RW_SINGLE_STEER_PROGRESSION, /* What each radian of steering adds to RW_SINGLE_STEER_GAIN. */
    RW_SINGLE_STEER_DELAY,       /* How late the steering's signal is, against the others, s. */
    RW_SINGLE_ACCELEROMETER_X,   /* How far the accelerometer lies ahead of its stated position, m. */
    RW_SINGLE_STATES
};

enum rw_single_track_input {
    RW_SINGLE_IN_STEER, /* Road-wheel angle, after the tyres' relaxation. */
    RW_SINGLE_IN_AX,
    RW_SINGLE_IN_SLOW_AX, /* Smoothed, so that their noise does not bias what they multiply. */
    RW_SINGLE_IN_SLOW_AY,
    RW_SINGLE_IN_UNBALANCED,       /* The tyres' lateral acceleration less speed x yaw rate, smoothed. */
    RW_SINGLE_IN_INSTRUMENT_FRONT, /* The force states without their noise. */
    RW_SINGLE_IN_INSTRUMENT_REAR,
    RW_SINGLE_IN_SPEED, /* Measured speed and yaw rate, from which the motion starts. */
    RW_SINGLE_IN_YAW_RATE,
    RW_SINGLE_IN_SPEED_NOISE, /* The variances of one sample. */
    RW_SINGLE_IN_YAW_RATE_NOISE,
    RW_SINGLE_IN_AY_NOISE,
    RW_SINGLE_IN_AX_NOISE,
    RW_SINGLE_IN_ROLLING, /* Switches, as in the double-track model. */
    RW_SINGLE_IN_HAS_AX,
    RW_SINGLE_IN_YAW_ACCELERATION, /* Measured, and zero within its noise. */
    RW_SINGLE_IN_STEER_RATE,
    RW_SINGLE_IN_CURVES_HIDDEN, /* The share, 0 to 1, by which the curves are corrected less. */
    RW_SINGLE_INPUTS
};

/* The last two are each axle's slip angle less its curve's: give zero. */
enum rw_single_track_measurement {
    RW_SINGLE_Y_SPEED,
    RW_SINGLE_Y_YAW_RATE,
    RW_SINGLE_Y_AY,
    RW_SINGLE_Y_FRONT_CURVE,
    RW_SINGLE_Y_REAR_CURVE,
    RW_SINGLE_MEASUREMENTS
};

enum rw_single_track_output {
    RW_SINGLE_OUT_SIDESLIP,
    RW_SINGLE_OUT_REAR_SIDESLIP, /* At the rear axle, where a tight turn at a crawl gives none. */
    RW_SINGLE_OUT_FY_FRONT,      /* Along the wheels' own axis, N. */
    RW_SINGLE_OUT_FY_REAR,
    RW_SINGLE_OUT_YAW_RATE,
    RW_SINGLE_OUT_AY,
    RW_SINGLE_OUT_COMPLIANCE, /* Of the rear axle, rad for 1 g. */
    RW_SINGLE_OUTPUTS
};

typedef struct rw_single_track {
    rw_real step_s, mass_kg, yaw_inertia_kgm2, front_axle_m, rear_axle_m;
    rw_real compliance_rad, softening_rad, ay_gain, ax_gain; /* Of a typical car. */
    rw_drift drifts[RW_SINGLE_STATES];                       /* The first five are not used. */
    rw_real force_walk_per_root_s, lateral_walk_m_s_per_root_s;
    rw_real curve_noise_rad_root_s;
    /* A slip error's standard deviation is its drift's, and grows: */
    rw_real hard_work_error_rad;                /* by this at 1 g, as the square of the force; */
    rw_real own_slide_share, other_slide_share; /* with the errors' difference, by which axle slides more; */
    rw_real slide_onset_s, likely_bank_m_s2; /* with the rate of sideslip beyond what a bank could feign; */
    rw_real lasting_slide_share;             /* and with the rear error itself. */
    /* What may be wrong with the steering angle, as a share of it and as a delay. So much of the front slip
     * error tells of no slide. */
    rw_real steering_doubt_share, steering_doubt_s;
    /* While the yaw rate changes, errors of the sensors' positions and delays weigh most. This is the noise
     * density of ay, and the walk of the lateral speed, for each rad/s2. */
    rw_real yawing_error_m_root_s;
} rw_single_track;

/* Its functions take an rw_single_track as their parameters. */
rw_model rw_single_track_model(void);

#ifdef __cplusplus
}
#endif
#endif
