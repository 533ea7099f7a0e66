/* A car's motion in the road plane on four Magic Formula tyres, as a model for the extended filter.
 * Axes: x forward, y left. Arrays of two are front then rear, or left then right. */
#ifndef RIDEWATCH_DOUBLE_TRACK_H
#define RIDEWATCH_DOUBLE_TRACK_H

#include "ridewatch/model.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The first three follow the equations of motion. The others drift about zero. */
enum rw_double_track_state {
    RW_CAR_VX,
    RW_CAR_VY,
    RW_CAR_YAW_RATE,
    RW_CAR_GRIP_LEFT, /* log(friction / dry friction) */
    RW_CAR_GRIP_RIGHT,
    RW_CAR_STIFFNESS_FRONT, /* log(cornering stiffness / the data sheet's) */
    RW_CAR_STIFFNESS_REAR,
    RW_CAR_FORCE_ERROR_FRONT, /* Lateral force that the tyre curve misses, as a share of the load. */
    RW_CAR_FORCE_ERROR_REAR,
    RW_CAR_ROLL_SHARE_ERROR,
    RW_CAR_GRIP_BALANCE, /* Added to the front tyres' grip, and taken from the rear ones'. */
    RW_CAR_BANK,         /* Gravity's pull to the right, m/s2. */
    RW_CAR_LEAN,  /* The part of that pull that goes with ay: superelevation, and an error in body roll. */
    RW_CAR_GRADE, /* Gravity's pull to the rear, with the offset of ax, m/s2. */
    RW_CAR_AY_OFFSET,
    RW_CAR_YAW_RATE_OFFSET,
    RW_CAR_STEER_OFFSET,
    RW_CAR_WHEEL_SLIP,        /* The share by which measured speed runs ahead at 1 g of ax. */
    RW_CAR_STEER_GAIN,        /* The share by which the wheels turn further than measured, */
    RW_CAR_STEER_PROGRESSION, /* and what each radian adds to that share: no linkage is linear. */
    RW_CAR_STEER_DELAY,       /* How late the steering's signal is, against the others, s. */
    RW_CAR_ACCELEROMETER_X,   /* How far the accelerometer lies ahead of its stated position, m. */
    RW_CAR_STATES
};

enum rw_double_track_input {
    RW_CAR_IN_STEER,      /* Road-wheel angle, after the tyres' relaxation. */
    RW_CAR_IN_STEER_RATE, /* Its rate. */
    RW_CAR_IN_AX,         /* Specific force, free of body pitch. */
    RW_CAR_IN_LOAD_AX,    /* The specific forces that shift the wheel loads, after the suspension's lag. */
    RW_CAR_IN_LOAD_AY,
    RW_CAR_IN_SPEED, /* Measured speed and yaw rate, from which the motion starts. */
    RW_CAR_IN_YAW_RATE,
    RW_CAR_IN_SPEED_NOISE, /* The variances of one sample. */
    RW_CAR_IN_YAW_RATE_NOISE,
    RW_CAR_IN_AY_NOISE,
    RW_CAR_IN_AX_NOISE,
    /* Three switches, 0 or 1. */
    RW_CAR_IN_ROLLING,    /* At 0 the tyre model does not hold, and the motion starts afresh each sample. */
    RW_CAR_IN_HAS_AX,     /* At 0 the change of speed says nothing about lateral speed. */
    RW_CAR_IN_GRIP_STALE, /* At 1 the grip returns to its prior. */
    RW_CAR_IN_YAW_ACCELERATION, /* Measured, and zero within its noise. */
    RW_CAR_IN_GRIP_HIDDEN,      /* At 1, an error of the steering could explain the slip: the grip is not
                                   corrected. */
    RW_CAR_IN_STIFFNESS_HIDDEN, /* The share, 0 to 1, by which the stiffness is corrected less. */
    RW_CAR_INPUTS
};

/* The lateral specific force is free of body roll. While not rolling, the yaw rate is taken to be zero. */
enum rw_double_track_measurement { RW_CAR_Y_SPEED, RW_CAR_Y_YAW_RATE, RW_CAR_Y_AY, RW_CAR_MEASUREMENTS };

enum rw_double_track_output {
    RW_CAR_OUT_SIDESLIP,
    RW_CAR_OUT_FRICTION_LEFT,
    RW_CAR_OUT_FRICTION_RIGHT,
    RW_CAR_OUT_FY_FRONT_LEFT, /* Along the wheel's own axis, N. */
    RW_CAR_OUT_FY_FRONT_RIGHT,
    RW_CAR_OUT_FY_REAR_LEFT,
    RW_CAR_OUT_FY_REAR_RIGHT,
    RW_CAR_OUT_YAW_RATE,
    RW_CAR_OUT_AY,
    RW_CAR_OUTPUTS
};

typedef struct rw_axle {
    rw_real x_m; /* From the centre of gravity: negative for the rear. */
    rw_real cornering_stiffness_N_per_rad, peak_friction, shape_c, curvature_e;
    rw_real roll_share, drive_share;
} rw_axle;

/* A first-order Gauss-Markov process. With a sigma of zero, the state stays at zero. */
typedef struct rw_drift {
    rw_real sigma;
    rw_real kept; /* exp(-step / correlation time) */
} rw_drift;

typedef struct rw_double_track {
    rw_real step_s, mass_kg, yaw_inertia_kgm2, track_m, centre_height_m;
    rw_real dry_friction; /* The axles' peak friction, weighted by their static loads. */
    rw_axle axles[2];
    rw_drift drifts[RW_CAR_STATES]; /* The first three are not used. */
    rw_real grip_correlation;       /* Between left and right. */
    rw_real grip_walk_per_root_s;
    rw_real grip_pull_per_s;      /* Toward the dry road. */
    rw_real grip_drop_per_root_s; /* A further walk, at a force error of one deviation on both axles. */
    rw_real lateral_walk_m_s_per_root_s, yaw_walk_rad_s_per_root_s;
    rw_real steering_error_root_s; /* The front force error's walk for each rad/s of steering. */
    /* While the yaw rate changes, errors of the sensors' positions and delays weigh most. This is the noise
     * density of ay, and the walk of the lateral speed, for each rad/s2. */
    rw_real yawing_error_m_root_s;
} rw_double_track;

/* Its functions take an rw_double_track as their parameters. */
rw_model rw_double_track_model(void);

/* The outputs of many states and inputs, one row each, for fitting parameters. */
rw_status rw_double_track_outputs(const rw_double_track *car, size_t samples, const rw_real *x,
                                  const rw_real *u, rw_real *outputs);

#ifdef __cplusplus
}
#endif
#endif
