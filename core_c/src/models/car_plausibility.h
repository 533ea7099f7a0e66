/* Holds a car's signals, and a filter's estimate, against the kinematics. */
#ifndef RIDEWATCH_CAR_PLAUSIBILITY_H
#define RIDEWATCH_CAR_PLAUSIBILITY_H

#include "car_signals.h"

/* All zero at first. */
typedef struct rw_car_plausibility {
    rw_real ay_m_s2, turning_m_s2; /* Smoothed: the accelerometer's reading, and speed x yaw rate. */
    rw_real agreement_s;           /* For how much longer they have had the same sign than opposite ones. */
    rw_real unforced_s;            /* For how long the rear axle has been said to slide without a force. */
    rw_real settling_s;   /* For how much longer a filter that has restarted is not to be believed. */
    rw_real wheel_slip_s; /* For how long the filter has left the measured speed out. */
    bool opposed;         /* Until the agreement is back at zero. */
    bool contradictory;   /* The signals describe no car, and no filter should be given them. */
} rw_car_plausibility;

/* Call it once a sample, before the filter. */
void rw_car_check_signals(rw_car_plausibility *check, const rw_car_signals *signals);

/* Whether a rolling car's filter has left the measured speed, or any sideslip that the motion allows. */
bool rw_car_has_diverged(rw_car_plausibility *check, const rw_car_signals *signals, const rw_channel *speed,
                         rw_real sideslip_rad, rw_real rear_axle_m);

/* Tells of a restart. A filter that is lost again and again thus gives no estimate at all. */
void rw_car_note_restart(rw_car_plausibility *check);

static inline bool rw_car_has_settled(const rw_car_plausibility *check, const rw_car_signals *signals) {
    return check->settling_s < signals->step_s / 2;
}

/* The rear axle's slip angle that a sideslip implies, positive in a turn to the left. */
rw_real rw_car_rear_slip_rad(const rw_car_signals *signals, rw_real sideslip_rad, rw_real rear_axle_m);

/* The variance that a filter cannot see in a sideslip angle. */
rw_real rw_car_unseen_variance(const rw_unseen_sideslip *unseen, const rw_car_signals *signals);

#endif
