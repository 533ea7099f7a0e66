#include "ridewatch/single_track.h"

#include "models/car_motion.h"

enum { N = RW_SINGLE_STATES, M = RW_SINGLE_MEASUREMENTS, MOTION_STATES = 5, CURVE_TERMS = 3 };

/* How far off they may be at the start. */
static const rw_real START_SIDESLIP_RAD = (rw_real)0.05, START_FORCE_SHARE = (rw_real)0.2;
static const rw_real SLIDING_M_S = 16;
/* Bounds that bad input cannot wind the states past. Even a racing slick is softer than this compliance. */
static const rw_real MOST_DRIFT_SIGMAS = 6, LEAST_COMPLIANCE_RAD = (rw_real)0.015;

/* The lateral acceleration that an axle gives when its force equals its static load. */
static rw_real axle_m_s2(const rw_single_track *car, int rear) {
    return RW_GRAVITY_M_S2 * (rear ? car->front_axle_m : car->rear_axle_m) /
           (car->front_axle_m + car->rear_axle_m);
}

/* Each of these two gives a value, and writes `scale` times its gradient into a Jacobian's row. */
static rw_real tyre_ay(const rw_single_track *car, const rw_real *x, rw_real scale, rw_real *by) {
    by[RW_SINGLE_FORCE_FRONT] = scale * axle_m_s2(car, 0);
    by[RW_SINGLE_FORCE_REAR] = scale * axle_m_s2(car, 1);
    return axle_m_s2(car, 0) * x[RW_SINGLE_FORCE_FRONT] + axle_m_s2(car, 1) * x[RW_SINGLE_FORCE_REAR];
}

static rw_real sideslip_at(rw_real ahead_m, const rw_real *x, rw_real scale, rw_real *by) {
    const rw_real along = rw_max(x[RW_SINGLE_VX], LEAST_FORWARD_M_S);
    const rw_real across = x[RW_SINGLE_VY] + ahead_m * x[RW_SINGLE_YAW_RATE];
    const rw_real slope = scale / (along * along + across * across);
    by[RW_SINGLE_VX] = along > LEAST_FORWARD_M_S ? -slope * across : 0;
    by[RW_SINGLE_VY] = slope * along;
    by[RW_SINGLE_YAW_RATE] = slope * along * ahead_m;
    return rw_atan(across / along);
}

/* vx' = ax - grade + r vy,  vy' = (Ff + Fr) / m - bank - r vx,  r' = (a Ff - b Fr) / J */
static void move(const rw_single_track *car, const rw_real *x, const rw_real *u, rw_real *next,
                 rw_real *jacobian) {
    const rw_real step_s = car->step_s, r = x[RW_SINGLE_YAW_RATE], slow_ay = u[RW_SINGLE_IN_SLOW_AY];
    for (int i = 0; i < MOTION_STATES; i++) jacobian[i * N + i] = 1;

    const rw_real seen_s = u[RW_SINGLE_IN_HAS_AX] * step_s, slow_ax = u[RW_SINGLE_IN_SLOW_AX];
    const rw_real ax = u[RW_SINGLE_IN_AX] / car->ax_gain - x[RW_SINGLE_AX_GAIN] * slow_ax;
    rw_real *by = jacobian + RW_SINGLE_VX * N;
    const rw_real sensed_vy = x[RW_SINGLE_VY] + x[RW_SINGLE_ACCELEROMETER_X] * r;
    next[RW_SINGLE_VX] += seen_s * (ax - x[RW_SINGLE_GRADE] + r * sensed_vy);
    by[RW_SINGLE_AX_GAIN] = -seen_s * slow_ax;
    by[RW_SINGLE_GRADE] = -seen_s;
    by[RW_SINGLE_VY] = seen_s * r;
    by[RW_SINGLE_YAW_RATE] = seen_s * (sensed_vy + x[RW_SINGLE_ACCELEROMETER_X] * r);
    by[RW_SINGLE_ACCELEROMETER_X] = seen_s * r * r;

    by = jacobian + RW_SINGLE_VY * N;
    const rw_real gravity = x[RW_SINGLE_BANK] + (x[RW_SINGLE_LEAN] + x[RW_SINGLE_AY_GAIN]) * slow_ay;
    next[RW_SINGLE_VY] += step_s * (tyre_ay(car, x, step_s, by) - gravity - r * x[RW_SINGLE_VX]);
    by[RW_SINGLE_BANK] = -step_s;
    by[RW_SINGLE_LEAN] = by[RW_SINGLE_AY_GAIN] = -step_s * slow_ay;
    by[RW_SINGLE_VX] = -step_s * r;
    by[RW_SINGLE_YAW_RATE] = -step_s * x[RW_SINGLE_VX];

    by = jacobian + RW_SINGLE_YAW_RATE * N;
    const rw_real turn =
        step_s * car->mass_kg * axle_m_s2(car, 0) * car->front_axle_m / car->yaw_inertia_kgm2;
    next[RW_SINGLE_YAW_RATE] += turn * (x[RW_SINGLE_FORCE_FRONT] - x[RW_SINGLE_FORCE_REAR]);
    by[RW_SINGLE_FORCE_FRONT] = turn;
    by[RW_SINGLE_FORCE_REAR] = -turn;
}

static rw_status transition(const void *parameters, const rw_real *x, const rw_real *u, rw_real *next,
                            rw_real *jacobian) {
    const rw_single_track *car = parameters;
    rw_copy(next, x, N);
    rw_fill(jacobian, 0, MOTION_STATES * N);
    if (u[RW_SINGLE_IN_ROLLING] != 0) {
        move(car, x, u, next, jacobian);
    } else { /* As in a steady turn in which the rear tyres do not slip. */
        next[RW_SINGLE_VX] = u[RW_SINGLE_IN_SPEED];
        next[RW_SINGLE_VY] = car->rear_axle_m * u[RW_SINGLE_IN_YAW_RATE];
        next[RW_SINGLE_YAW_RATE] = u[RW_SINGLE_IN_YAW_RATE];
        next[RW_SINGLE_FORCE_FRONT] = next[RW_SINGLE_FORCE_REAR] = u[RW_SINGLE_IN_SLOW_AY] / RW_GRAVITY_M_S2;
    }
    for (int i = MOTION_STATES; i < N; i++) {
        jacobian[i * N + i] = car->drifts[i].kept;
        next[i] *= car->drifts[i].kept;
    }
    return RW_OK;
}

/* The curve's slip angle less the motion's. Vibration is force without slip, from which the tyres would be
 * identified as rigid: so the gradient by the curve's terms is taken at an instrument, not at the force. */
static rw_real off_curve(const rw_single_track *car, const rw_real *x, const rw_real *u, int rear,
                         rw_real *by) {
    const rw_real k = x[RW_SINGLE_FORCE_FRONT + rear], ax_g = u[RW_SINGLE_IN_SLOW_AX] / RW_GRAVITY_M_S2;
    const rw_real typical[CURVE_TERMS] = {car->compliance_rad, car->softening_rad, 0};
    const rw_real terms[CURVE_TERMS] = {k, k * k * k, k * ax_g}, slopes[CURVE_TERMS] = {1, 3 * k * k, ax_g};
    const rw_real z = u[RW_SINGLE_IN_INSTRUMENT_FRONT + rear];
    const rw_real instruments[CURVE_TERMS] = {z, z * z * z, z * ax_g};
    rw_real off = sideslip_at(rear ? -car->rear_axle_m : car->front_axle_m, x, 1, by), slope = 0;
    for (int i = 0; i < CURVE_TERMS; i++) {
        const rw_real weight =
            typical[i] + x[RW_SINGLE_COMPLIANCE + i] + (rear ? 0 : x[RW_SINGLE_FRONT_COMPLIANCE + i]);
        off += weight * terms[i];
        slope += weight * slopes[i];
        by[RW_SINGLE_COMPLIANCE + i] = instruments[i] * (1 - u[RW_SINGLE_IN_CURVES_HIDDEN]);
        by[RW_SINGLE_FRONT_COMPLIANCE + i] = rear ? 0 : instruments[i];
    }
    by[RW_SINGLE_FORCE_FRONT + rear] = slope;
    by[RW_SINGLE_SLIP_ERROR_FRONT + rear] = 1;
    off += x[RW_SINGLE_SLIP_ERROR_FRONT + rear];
    if (rear) return off;
    const rw_real steer = u[RW_SINGLE_IN_STEER];
    by[RW_SINGLE_STEER_GAIN] = steer;
    by[RW_SINGLE_STEER_PROGRESSION] = steer * rw_abs(steer);
    by[RW_SINGLE_STEER_OFFSET] = 1;
    by[RW_SINGLE_STEER_DELAY] = -u[RW_SINGLE_IN_STEER_RATE];
    const rw_real gain = 1 - x[RW_SINGLE_STEER_GAIN] - x[RW_SINGLE_STEER_PROGRESSION] * rw_abs(steer);
    return off - gain * steer + x[RW_SINGLE_STEER_OFFSET] -
           x[RW_SINGLE_STEER_DELAY] * u[RW_SINGLE_IN_STEER_RATE];
}

static rw_status measure(const void *parameters, const rw_real *x, const rw_real *u, rw_real *y,
                         rw_real *jacobian) {
    const rw_single_track *car = parameters;
    const rw_real ax_g = u[RW_SINGLE_IN_SLOW_AX] / RW_GRAVITY_M_S2;
    rw_real *by = jacobian + RW_SINGLE_Y_SPEED * N;
    by[RW_SINGLE_VX] = 1 + x[RW_SINGLE_WHEEL_SLIP] * ax_g;
    by[RW_SINGLE_WHEEL_SLIP] = x[RW_SINGLE_VX] * ax_g;
    y[RW_SINGLE_Y_SPEED] = by[RW_SINGLE_VX] * x[RW_SINGLE_VX];

    by = jacobian + RW_SINGLE_Y_YAW_RATE * N;
    by[RW_SINGLE_YAW_RATE] = u[RW_SINGLE_IN_ROLLING];
    by[RW_SINGLE_YAW_RATE_OFFSET] = 1;
    y[RW_SINGLE_Y_YAW_RATE] = u[RW_SINGLE_IN_ROLLING] * x[RW_SINGLE_YAW_RATE] + x[RW_SINGLE_YAW_RATE_OFFSET];

    by = jacobian + RW_SINGLE_Y_AY * N;
    by[RW_SINGLE_AY_OFFSET] = 1;
    by[RW_SINGLE_ACCELEROMETER_X] = u[RW_SINGLE_IN_YAW_ACCELERATION];
    y[RW_SINGLE_Y_AY] = car->ay_gain * tyre_ay(car, x, car->ay_gain, by) + x[RW_SINGLE_AY_OFFSET] +
                        x[RW_SINGLE_ACCELEROMETER_X] * u[RW_SINGLE_IN_YAW_ACCELERATION];

    for (int rear = 0; rear < 2; rear++) {
        const int row = RW_SINGLE_Y_FRONT_CURVE + rear;
        y[row] = off_curve(car, x, u, rear, jacobian + row * N);
    }
    return RW_OK;
}

static void write_state(const rw_real *x, int state, rw_real scale, int row, rw_real *values,
                        rw_real *jacobian) {
    values[row] = scale * x[state];
    jacobian[row * N + state] = scale;
}

static rw_status output(const void *parameters, const rw_real *x, const rw_real *u, rw_real *values,
                        rw_real *jacobian) {
    const rw_single_track *car = parameters;
    values[RW_SINGLE_OUT_SIDESLIP] = sideslip_at(0, x, 1, jacobian + RW_SINGLE_OUT_SIDESLIP * N);
    values[RW_SINGLE_OUT_REAR_SIDESLIP] =
        sideslip_at(-car->rear_axle_m, x, 1, jacobian + RW_SINGLE_OUT_REAR_SIDESLIP * N);
    const rw_real by_tyres = 1 - x[RW_SINGLE_AY_GAIN];
    values[RW_SINGLE_OUT_AY] = tyre_ay(car, x, by_tyres, jacobian + RW_SINGLE_OUT_AY * N);
    const rw_real front_N = car->mass_kg * axle_m_s2(car, 0) / rw_cos(u[RW_SINGLE_IN_STEER]);
    const rw_real rear_N = car->mass_kg * axle_m_s2(car, 1);
    write_state(x, RW_SINGLE_FORCE_FRONT, by_tyres * front_N, RW_SINGLE_OUT_FY_FRONT, values, jacobian);
    write_state(x, RW_SINGLE_FORCE_REAR, by_tyres * rear_N, RW_SINGLE_OUT_FY_REAR, values, jacobian);
    jacobian[RW_SINGLE_OUT_FY_FRONT * N + RW_SINGLE_AY_GAIN] = -front_N * x[RW_SINGLE_FORCE_FRONT];
    jacobian[RW_SINGLE_OUT_FY_REAR * N + RW_SINGLE_AY_GAIN] = -rear_N * x[RW_SINGLE_FORCE_REAR];
    jacobian[RW_SINGLE_OUT_AY * N + RW_SINGLE_AY_GAIN] = -values[RW_SINGLE_OUT_AY];
    values[RW_SINGLE_OUT_AY] *= by_tyres;
    write_state(x, RW_SINGLE_YAW_RATE, 1, RW_SINGLE_OUT_YAW_RATE, values, jacobian);
    write_state(x, RW_SINGLE_COMPLIANCE, 1, RW_SINGLE_OUT_COMPLIANCE, values, jacobian);
    values[RW_SINGLE_OUT_COMPLIANCE] += car->compliance_rad;
    return RW_OK;
}

/* An axle that slides is freed from its curve, and the integral of the accelerations takes over. Steering and
 * yaw rate show at once that one axle slides more than the other, on any bank or grade. If both slide alike,
 * the car turns faster than its tyres and any likely bank could bend its path. */
static rw_real slip_error_sigma(const rw_single_track *car, const rw_real *x, const rw_real *u, int rear) {
    const int own = RW_SINGLE_SLIP_ERROR_FRONT + rear, other = RW_SINGLE_SLIP_ERROR_REAR - rear;
    const rw_real k = x[RW_SINGLE_FORCE_FRONT + rear], excess = x[own] - x[other];
    const rw_real share =
        excess * x[RW_SINGLE_FORCE_REAR] > 0 ? car->own_slide_share : car->other_slide_share;
    const rw_real doubt = car->steering_doubt_share * rw_abs(u[RW_SINGLE_IN_STEER]) +
                          car->steering_doubt_s * rw_abs(u[RW_SINGLE_IN_STEER_RATE]);
    /* A side slope pulls at any speed, and a slide needs some. */
    const rw_real speed = rw_max(x[RW_SINGLE_VX], SLIDING_M_S);
    const rw_real sliding_rad_s = rw_max(rw_abs(u[RW_SINGLE_IN_UNBALANCED]) - car->likely_bank_m_s2, 0) /
                                  speed * rw_square(x[RW_SINGLE_VX] / speed);
    return car->drifts[own].sigma + car->hard_work_error_rad * k * k +
           share * rw_max(rw_abs(excess) - doubt, 0) + car->slide_onset_s * sliding_rad_s +
           car->lasting_slide_share * rw_abs(x[RW_SINGLE_SLIP_ERROR_REAR]);
}

static void noise(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q, rw_real *R) {
    const rw_single_track *car = parameters;
    const rw_real step_s = car->step_s;
    rw_real q[N], r[M];
    for (int i = 0; i <= RW_SINGLE_Y_AY; i++) r[i] = u[RW_SINGLE_IN_SPEED_NOISE + i];
    r[RW_SINGLE_Y_FRONT_CURVE] = r[RW_SINGLE_Y_REAR_CURVE] = rw_square(car->curve_noise_rad_root_s) / step_s;
    for (int i = MOTION_STATES; i < N; i++) {
        const rw_real sigma = i <= RW_SINGLE_SLIP_ERROR_REAR
                                  ? slip_error_sigma(car, x, u, i - RW_SINGLE_SLIP_ERROR_FRONT)
                                  : car->drifts[i].sigma;
        q[i] = rw_square(sigma) * (1 - rw_square(car->drifts[i].kept));
    }
    if (u[RW_SINGLE_IN_ROLLING] != 0) {
        q[RW_SINGLE_VX] = u[RW_SINGLE_IN_HAS_AX] != 0 ? u[RW_SINGLE_IN_AX_NOISE] * rw_square(step_s)
                                                      : rw_square(UNSEEN_AX_WALK_M_S_PER_ROOT_S) * step_s;
        const rw_real yawing = car->yawing_error_m_root_s * u[RW_SINGLE_IN_YAW_ACCELERATION];
        r[RW_SINGLE_Y_AY] += rw_square(yawing) / step_s;
        q[RW_SINGLE_VY] = (rw_square(car->lateral_walk_m_s_per_root_s) + rw_square(yawing)) * step_s;
        q[RW_SINGLE_YAW_RATE] = 0;
        q[RW_SINGLE_FORCE_FRONT] = q[RW_SINGLE_FORCE_REAR] = rw_square(car->force_walk_per_root_s) * step_s;
    } else {
        q[RW_SINGLE_VX] = rw_square(START_SPEED_M_S);
        q[RW_SINGLE_VY] = rw_square(START_SIDESLIP_RAD * u[RW_SINGLE_IN_SPEED]);
        q[RW_SINGLE_YAW_RATE] = rw_square(START_YAW_RATE_RAD_S);
        q[RW_SINGLE_FORCE_FRONT] = q[RW_SINGLE_FORCE_REAR] = rw_square(START_FORCE_SHARE);
        r[RW_SINGLE_Y_YAW_RATE] += q[RW_SINGLE_YAW_RATE];
    }
    for (int i = 0; i < N; i++) Q[i * N + i] = q[i];
    for (int i = 0; i < M; i++) R[i * M + i] = r[i];
}

static void constrain(const void *parameters, rw_real *x) {
    const rw_single_track *car = parameters;
    for (int i = RW_SINGLE_SLIP_ERROR_FRONT; i < N; i++) {
        const rw_real most = i <= RW_SINGLE_SLIP_ERROR_REAR ? 1 : MOST_DRIFT_SIGMAS * car->drifts[i].sigma;
        x[i] = rw_clamp(x[i], -most, most);
    }
    x[RW_SINGLE_COMPLIANCE] = rw_max(x[RW_SINGLE_COMPLIANCE], LEAST_COMPLIANCE_RAD - car->compliance_rad);
    x[RW_SINGLE_SOFTENING] = rw_max(x[RW_SINGLE_SOFTENING], -car->softening_rad); /* No tyre stiffens. */
}

rw_model rw_single_track_model(void) {
    return (rw_model){.states = N,
                      .inputs = RW_SINGLE_INPUTS,
                      .measurements = M,
                      .outputs = RW_SINGLE_OUTPUTS,
                      .transition = transition,
                      .measure = measure,
                      .output = output,
                      .noise = noise,
                      .constrain = constrain};
}
