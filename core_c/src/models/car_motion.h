/* What the single-track and double-track models assume alike. */
#ifndef RIDEWATCH_CAR_MOTION_H
#define RIDEWATCH_CAR_MOTION_H

#include "real_math.h"

/* Keeps the slip angles defined. */
static const rw_real LEAST_FORWARD_M_S = (rw_real)0.5;
/* How far off the motion may be when it starts. The yaw rate's also covers an unseen crawl. */
static const rw_real START_SPEED_M_S = (rw_real)0.5, START_YAW_RATE_RAD_S = (rw_real)0.03;
/* How the speed wanders while there is no ax. */
static const rw_real UNSEEN_AX_WALK_M_S_PER_ROOT_S = 1;

#endif
