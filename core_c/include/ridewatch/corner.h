/* A flexible McPherson corner, as equations for implicit.h. All is in SI, and needs rw_real to be double.
 *
 * The knuckle and the control arm each have a floating frame at their centre of mass. The coordinates are,
 * for the knuckle and then for the arm: the frame's displacement, its turns about x, then y, then z, and its
 * elastic modes. The last coordinate is the strut's compression, which has no mass. All are zero in the
 * design position. The loads are a force and a moment at the wheel centre, in the vehicle's axes. Joints are
 * penalty springs. */
#ifndef RIDEWATCH_CORNER_H
#define RIDEWATCH_CORNER_H

#include "ridewatch/implicit.h"

#define RW_CORNER_MOST_MODES 48

#ifdef __cplusplus
extern "C" {
#endif

/* A vector fixed in a part: rows of three, first its undeformed value and then its change by each mode. */
typedef const rw_real *rw_corner_vector;

/* Forces are positive in compression. Friction is linear below sliding_speed, and constant above. */
typedef struct rw_strut {
    rw_real preload, stiffness;
    rw_real bump_damping, rebound_damping;
    rw_real friction, sliding_speed;
    rw_real bump_travel, rebound_travel, stop_stiffness;
} rw_strut;

typedef struct rw_corner {
    size_t knuckle_modes, arm_modes, measurements, outputs;
    const rw_real *mass;                         /* coordinates x coordinates */
    const rw_real *stiffness, *damping, *weight; /* one for each coordinate */

    /* Points are taken from their part's centre of mass. */
    rw_corner_vector wheel_centre, wheel_turn, knuckle_ball, tie_rod_outer, strut_top, strut_axis;
    rw_corner_vector arm_ball, arm_front, arm_rear;
    rw_real knuckle_centre[3], arm_centre[3], tie_rod_inner[3];
    rw_real joint_stiffness, bush_stiffness; /* The bushes are the arm's two pivots. */
    rw_strut strut;

    /* y = sensors (q - rest),  outputs = readout (q - rest) */
    const rw_real *sensors, *readout, *rest;
} rw_corner;

/* Fills `model`, whose functions take the corner as their parameters. It reads the corner's arrays in place.
 */
rw_status rw_corner_model(const rw_corner *corner, rw_implicit_model *model);

#ifdef __cplusplus
}
#endif
#endif
