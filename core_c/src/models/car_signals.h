/* A car's raw signals, calibrated and screened: spikes are left out, short gaps held over, the noise
 * measured, delays made up for, and the accelerations moved to the centre of gravity. */
#ifndef RIDEWATCH_CAR_SIGNALS_H
#define RIDEWATCH_CAR_SIGNALS_H

#include "real_math.h"
#include "ridewatch/sideslip.h"

/* Where times since an event stop growing. */
#define RW_NEVER_S ((rw_real)1000)
/* Locked or spinning wheels are left out, and ax carries the speed. */
#define RW_SPEED_GATE_SIGMAS ((rw_real)5)
/* Grip that was seen bridges a change of direction. After it, the car is on other road. */
#define RW_GRIP_MEMORY_S ((rw_real)2)

enum { RW_DIFFERENCE_ORDER = 4 };

/* The noise in means over short spans. Held or interpolated samples hide it from one sample to the next. */
typedef struct rw_slow_noise {
    rw_real sum, differences[RW_DIFFERENCE_ORDER]; /* The last mean, and its last differences. */
    rw_real variance;                              /* Of white noise that would give as much. */
    unsigned samples, means;                       /* In the sum, and since the last gap. */
} rw_slow_noise;

typedef struct rw_car_signal {
    rw_real value;   /* The reading, as it would be now and at the centre of gravity. */
    rw_real reading; /* The last one that was believed. */
    rw_real smooth;  /* The reading after a lag, from which its rate follows. */
    rw_real age_s;
    rw_real change;                    /* From the sample before it, or NaN if that was not believed. */
    rw_real variance, variance_span_s; /* Of the noise, and the time that it is a mean over. */
    rw_slow_noise slow_noise;
} rw_car_signal;

typedef struct rw_car_signals {
    const rw_signal_limits *limits;
    const rw_car_sensors *sensors;
    rw_real step_s, standing_s;
    rw_real yaw_acceleration_rad_s2, steer_rate_rad_s; /* Zero within their noise. */
    rw_car_signal each[RW_SIDESLIP_SIGNALS];
} rw_car_signals;

bool rw_car_sensors_are_plausible(const rw_car_sensors *sensors);

/* `limits` has one entry a signal. It and `sensors` must stay valid. */
void rw_car_signals_init(rw_car_signals *signals, const rw_signal_limits *limits,
                         const rw_car_sensors *sensors, rw_real step_s);

/* Writes each value if it is believed, and otherwise NaN. Returns the number of spikes. */
unsigned rw_car_signals_take(rw_car_signals *signals, const rw_real *sample, rw_real *believed);

rw_real rw_car_signal_variance(const rw_car_signals *signals, int index);
bool rw_car_signal_is_fresh(const rw_car_signals *signals, int index);
bool rw_car_is_moving(const rw_car_signals *signals, rw_real least_speed_m_s, bool was_moving);
bool rw_car_is_at_rest(const rw_car_signals *signals);

/* Tyres delay their slip, and a lag of the steering stands in for that. It holds only while the car is slower
 * to yield than the tyres are to pull: at a crawl it follows its wheels at once, with next to no slip to
 * delay. `stiffness_m_s2` is the car's lateral acceleration for each radian of slip. */
static inline rw_real rw_car_steering_lag_s(rw_real speed_m_s, rw_real relaxation_m, rw_real stiffness_m_s2) {
    const rw_real rolling_m_s = rw_max(speed_m_s, RW_EPSILON);
    return rw_min(relaxation_m / rolling_m_s, rolling_m_s / stiffness_m_s2);
}

/* How well the tyres' stiffness shows, from 0 to 1. Their slip moves the car's pivot forward, as the square
 * of the speed. In slow turns that is less than the errors of the sensors' positions and delays. */
static inline rw_real rw_car_stiffness_weight(rw_real speed_m_s, rw_real full_from_m_s) {
    return rw_abs(speed_m_s) < full_from_m_s ? rw_square(speed_m_s / full_from_m_s) : 1;
}

/* Moves a first-order lag on by so many of its time constants, or all the way if the car is not rolling. */
static inline void rw_car_follow(bool rolling, rw_real *lagging, rw_real target, rw_real time_constants) {
    *lagging += (target - *lagging) * (rolling ? 1 - rw_exp(-time_constants) : 1);
}

/* A time since an event, one sample on. */
rw_real rw_car_later(const rw_car_signals *signals, rw_real time_s);

/* Such a time is a sum of steps. The half step keeps its rounding from deciding at which sample it is up. */
static inline bool rw_car_has_reached(const rw_car_signals *signals, rw_real time_s, rw_real limit_s) {
    return time_s + signals->step_s / 2 > limit_s;
}

#endif
