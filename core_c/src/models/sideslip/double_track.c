#include "ridewatch/double_track.h"

#include "models/car_motion.h"

enum { N = RW_CAR_STATES, MOTION_STATES = 3, MOST_SUBSTEPS = 64 };

/* Typical of car tyres: stiffness grows about as the root of the load, and friction falls with it. */
static const rw_real STIFFNESS_LOAD_EXPONENT = (rw_real)0.6, GRIP_LOSS_PER_LOAD = (rw_real)0.1;
/* Keeps the tyre curve defined. */
static const rw_real LEAST_LOAD_SHARE = (rw_real)0.02;
/* The friction circle holds only so far: past it, the wheel spins or locks and the model is void anyway. */
static const rw_real LEAST_LATERAL_SHARE = (rw_real)0.5;
/* From glare ice to 1.6 times the dry road. */
static const rw_real LEAST_GRIP = -3, MOST_GRIP = (rw_real)0.5;
/* How far off it may be at the start. */
static const rw_real START_SIDESLIP_RAD = (rw_real)0.03;

/* A value with its gradient by the state. */
typedef struct graded {
    rw_real value, by[N];
} graded;

typedef struct tyre_forces {
    graded wheels[4];
    graded ay, yaw_acceleration;
} tyre_forces;

typedef struct curve_point {
    rw_real force_N;
    rw_real by_linear, by_peak;
} curve_point;

/* F = D sin(C atan(s - E (s - atan s))) with s = stiffness x slip / (C D): friction moves the peak and
 * leaves the slope at zero slip alone. `linear_N` is stiffness x slip. */
static curve_point magic_formula(const rw_axle *tyre, rw_real linear_N, rw_real peak_N) {
    const rw_real s = linear_N / (tyre->shape_c * peak_N);
    const rw_real bent = s - tyre->curvature_e * (s - rw_atan(s));
    const rw_real angle = tyre->shape_c * rw_atan(bent);
    const rw_real force_N = peak_N * rw_sin(angle);
    const rw_real slope = rw_cos(angle) / (1 + bent * bent) * (1 - tyre->curvature_e * s * s / (1 + s * s));
    return (curve_point){force_N, slope, (force_N - slope * linear_N) / peak_N};
}

static void add_scaled(graded *sum, const graded *term, rw_real scale) {
    sum->value += scale * term->value;
    for (int i = 0; i < N; i++) sum->by[i] += scale * term->by[i];
}

static void add_axle(const rw_double_track *car, const rw_real *x, const rw_real *u, int rear,
                     tyre_forces *out) {
    const rw_axle *axle = &car->axles[rear];
    const rw_real ax = u[RW_CAR_IN_LOAD_AX], forward = rear ? -1 : 1;
    const rw_real half_kg_per_m = car->mass_kg / 2 / (car->axles[0].x_m - car->axles[1].x_m);
    const rw_real static_N = half_kg_per_m * RW_GRAVITY_M_S2 * rw_abs(car->axles[!rear].x_m);
    const rw_real mean_N =
        rw_max(static_N - forward * half_kg_per_m * ax * car->centre_height_m, LEAST_LOAD_SHARE * static_N);
    const rw_real transfer_N = car->mass_kg * u[RW_CAR_IN_LOAD_AY] * car->centre_height_m / car->track_m;
    const rw_real wanted_N = (axle->roll_share + forward * x[RW_CAR_ROLL_SHARE_ERROR]) * transfer_N;
    const rw_real most_N = (1 - LEAST_LOAD_SHARE) * mean_N, shift_N = rw_clamp(wanted_N, -most_N, most_N);
    const rw_real shift_by_share = rw_abs(wanted_N) < most_N ? forward * transfer_N : 0;
    /* Friction taken by driving this axle, or by braking all wheels in step with their loads. */
    const rw_real taken =
        ax > 0 ? axle->drive_share * car->mass_kg * ax / (2 * mean_N) : ax / RW_GRAVITY_M_S2;
    const rw_real rate = u[RW_CAR_IN_STEER_RATE];
    const rw_real read =
        rear ? 0 : u[RW_CAR_IN_STEER] - x[RW_CAR_STEER_OFFSET] + x[RW_CAR_STEER_DELAY] * rate;
    const rw_real gain = 1 + x[RW_CAR_STEER_GAIN], progression = x[RW_CAR_STEER_PROGRESSION] * rw_abs(read);
    const rw_real cos_mean = rw_cos(read * (gain + progression)),
                  sin_mean = rw_sin(read * (gain + progression));
    const rw_real static_stiffness =
        axle->cornering_stiffness_N_per_rad / 2 * rw_exp(x[RW_CAR_STIFFNESS_FRONT + rear]);

    for (int right = 0; right < 2; right++) {
        const rw_real left = right ? -1 : 1, y_m = left * car->track_m / 2, load_N = mean_N - left * shift_N;
        /* Ackermann steering. Parallel wheels would fight each other in a tight turn, and seem to slide. */
        const rw_real ahead = cos_mean - sin_mean * y_m / (car->axles[0].x_m - car->axles[1].x_m);
        const rw_real by_mean = 1 / (rw_square(ahead) + rw_square(sin_mean));
        const rw_real cos_steer = ahead * rw_sqrt(by_mean), sin_steer = sin_mean * rw_sqrt(by_mean);
        const rw_real steer = rear ? 0 : rw_atan2(sin_mean, ahead);
        const rw_real along = rw_max(x[RW_CAR_VX] - x[RW_CAR_YAW_RATE] * y_m, LEAST_FORWARD_M_S);
        const rw_real across = x[RW_CAR_VY] + x[RW_CAR_YAW_RATE] * axle->x_m;
        const rw_real stiffness = static_stiffness * rw_pow(load_N / static_N, STIFFNESS_LOAD_EXPONENT);
        const rw_real linear_N = stiffness * (steer - rw_atan(across / along));

        const rw_real grip = x[RW_CAR_GRIP_LEFT + right] + forward * x[RW_CAR_GRIP_BALANCE];
        const rw_real friction =
            axle->peak_friction * rw_exp(grip - GRIP_LOSS_PER_LOAD * (load_N / static_N - 1));
        const rw_real circle = rw_square(friction) - rw_square(taken);
        const bool on_circle = circle > rw_square(LEAST_LATERAL_SHARE * friction);
        const rw_real lateral = on_circle ? rw_sqrt(circle) : LEAST_LATERAL_SHARE * friction;
        const curve_point point = magic_formula(axle, linear_N, lateral * load_N);

        const rw_real error = x[RW_CAR_FORCE_ERROR_FRONT + rear], by_slip = point.by_linear * stiffness;
        const rw_real by_across = -by_slip * along / (along * along + across * across);
        const rw_real by_along = along > LEAST_FORWARD_M_S ? -by_across * across / along : 0;
        const rw_real by_grip =
            point.by_peak * load_N * (on_circle ? rw_square(friction) / lateral : lateral);
        const rw_real by_load = point.by_linear * linear_N * STIFFNESS_LOAD_EXPONENT / load_N +
                                point.by_peak * lateral - by_grip * GRIP_LOSS_PER_LOAD / static_N + error;
        graded *force = &out->wheels[2 * rear + right];
        force->value = point.force_N + error * load_N;
        force->by[RW_CAR_VX] = by_along;
        force->by[RW_CAR_VY] = by_across;
        force->by[RW_CAR_YAW_RATE] = by_across * axle->x_m - by_along * y_m;
        force->by[RW_CAR_GRIP_LEFT + right] = u[RW_CAR_IN_GRIP_HIDDEN] == 1 ? 0 : by_grip;
        force->by[RW_CAR_GRIP_BALANCE] = forward * by_grip;
        force->by[RW_CAR_STIFFNESS_FRONT + rear] =
            point.by_linear * linear_N * (1 - u[RW_CAR_IN_STIFFNESS_HIDDEN]);
        force->by[RW_CAR_FORCE_ERROR_FRONT + rear] = load_N;
        force->by[RW_CAR_ROLL_SHARE_ERROR] = -left * shift_by_share * by_load;
        graded angle = {0};
        angle.by[RW_CAR_STEER_OFFSET] = rear ? 0 : -by_mean * (gain + 2 * progression);
        angle.by[RW_CAR_STEER_DELAY] = -angle.by[RW_CAR_STEER_OFFSET] * rate;
        angle.by[RW_CAR_STEER_GAIN] = by_mean * read;
        angle.by[RW_CAR_STEER_PROGRESSION] = by_mean * read * rw_abs(read);
        if (!rear) add_scaled(force, &angle, by_slip);

        add_scaled(&out->ay, force, cos_steer / car->mass_kg);
        add_scaled(&out->yaw_acceleration, force,
                   (axle->x_m * cos_steer + y_m * sin_steer) / car->yaw_inertia_kgm2);
        if (rear) continue;
        add_scaled(&out->ay, &angle, -force->value * sin_steer / car->mass_kg);
        add_scaled(&out->yaw_acceleration, &angle,
                   force->value * (y_m * cos_steer - axle->x_m * sin_steer) / car->yaw_inertia_kgm2);
    }
}

static void find_forces(const rw_double_track *car, const rw_real *x, const rw_real *u, tyre_forces *out) {
    *out = (tyre_forces){0};
    add_axle(car, x, u, 0, out);
    add_axle(car, x, u, 1, out);
}

/* vx' = ax - grade + r vy,  vy' = sum Fy / m - bank - r vx,  r' = sum Mz / J */
static void find_rates(const rw_double_track *car, const rw_real *x, const rw_real *u, graded *rates) {
    tyre_forces forces;
    find_forces(car, x, u, &forces);
    graded *vx = &rates[RW_CAR_VX], *vy = &rates[RW_CAR_VY];
    const rw_real r = x[RW_CAR_YAW_RATE], has_ax = u[RW_CAR_IN_HAS_AX];
    const rw_real sensed_vy = x[RW_CAR_VY] + x[RW_CAR_ACCELEROMETER_X] * r;
    *vx = (graded){.value = has_ax * (u[RW_CAR_IN_AX] - x[RW_CAR_GRADE] + r * sensed_vy)};
    vx->by[RW_CAR_GRADE] = -has_ax;
    vx->by[RW_CAR_VY] = has_ax * r;
    vx->by[RW_CAR_YAW_RATE] = has_ax * (sensed_vy + x[RW_CAR_ACCELEROMETER_X] * r);
    vx->by[RW_CAR_ACCELEROMETER_X] = has_ax * r * r;
    *vy = forces.ay;
    vy->value -= x[RW_CAR_BANK] + x[RW_CAR_LEAN] * u[RW_CAR_IN_LOAD_AY] + r * x[RW_CAR_VX];
    vy->by[RW_CAR_BANK] -= 1;
    vy->by[RW_CAR_LEAN] -= u[RW_CAR_IN_LOAD_AY];
    vy->by[RW_CAR_VX] -= r;
    vy->by[RW_CAR_YAW_RATE] -= x[RW_CAR_VX];
    rates[RW_CAR_YAW_RATE] = forces.yaw_acceleration;
}

/* The tyres damp the motion at a rate that goes as 1 / speed, and Euler's step must stay within its inverse.
 */
static int count_substeps(const rw_double_track *car, rw_real speed_m_s) {
    rw_real lateral = 0, yaw = 0;
    for (const rw_axle *axle = car->axles; axle < car->axles + 2; axle++) {
        lateral += axle->cornering_stiffness_N_per_rad / car->mass_kg;
        yaw += axle->cornering_stiffness_N_per_rad * rw_square(axle->x_m) / car->yaw_inertia_kgm2;
    }
    const rw_real rate_per_s = rw_max(lateral, yaw) / rw_max(speed_m_s, LEAST_FORWARD_M_S);
    return 1 + (int)rw_min(rate_per_s * car->step_s, MOST_SUBSTEPS - 1);
}

static void move(const rw_double_track *car, const rw_real *u, rw_real *x, rw_real *jacobian) {
    const int substeps = count_substeps(car, u[RW_CAR_IN_SPEED]);
    const rw_real step_s = car->step_s / (rw_real)substeps;
    for (int i = 0; i < MOTION_STATES; i++) jacobian[i * N + i] = 1;
    for (int substep = 0; substep < substeps; substep++) {
        graded rates[MOTION_STATES];
        rw_real before[MOTION_STATES * N];
        find_rates(car, x, u, rates);
        rw_copy(before, jacobian, MOTION_STATES * N);
        for (int i = 0; i < MOTION_STATES; i++) {
            x[i] += step_s * rates[i].value;
            for (int j = 0; j < N; j++) {
                rw_real chained = j < MOTION_STATES ? 0 : rates[i].by[j];
                for (int k = 0; k < MOTION_STATES; k++) chained += rates[i].by[k] * before[k * N + j];
                jacobian[i * N + j] += step_s * chained;
            }
        }
    }
}

static rw_real share_kept(const rw_double_track *car, const rw_real *u, int state) {
    const bool grip = state == RW_CAR_GRIP_LEFT || state == RW_CAR_GRIP_RIGHT;
    return grip && u[RW_CAR_IN_GRIP_STALE] == 0 ? 1 : car->drifts[state].kept;
}

static rw_status transition(const void *parameters, const rw_real *x, const rw_real *u, rw_real *next,
                            rw_real *jacobian) {
    const rw_double_track *car = parameters;
    rw_copy(next, x, N);
    rw_fill(jacobian, 0, MOTION_STATES * N);
    if (u[RW_CAR_IN_ROLLING] != 0) {
        move(car, u, next, jacobian);
    } else { /* As in a steady turn on linear tyres. */
        const rw_axle *front = &car->axles[0], *rear = &car->axles[1];
        const rw_real rear_N = car->mass_kg * u[RW_CAR_IN_LOAD_AY] * front->x_m / (front->x_m - rear->x_m);
        const rw_real slip_rad = rear_N / rear->cornering_stiffness_N_per_rad;
        next[RW_CAR_VX] = u[RW_CAR_IN_SPEED];
        next[RW_CAR_VY] = -rear->x_m * u[RW_CAR_IN_YAW_RATE] - u[RW_CAR_IN_SPEED] * slip_rad;
        next[RW_CAR_YAW_RATE] = u[RW_CAR_IN_YAW_RATE];
    }
    for (int i = MOTION_STATES; i < N; i++) {
        jacobian[i * N + i] = share_kept(car, u, i);
        next[i] *= jacobian[i * N + i];
    }
    /* In a steady turn, less grip and more slip explain the forces equally well, and a slope or a bank can
     * push the estimate that way. This pull makes low grip need lasting evidence. */
    const rw_real pull = car->grip_pull_per_s * car->step_s;
    for (int i = RW_CAR_GRIP_LEFT; i <= RW_CAR_GRIP_RIGHT; i++) {
        next[i] *= 1 - pull;
        jacobian[i * N + i] *= 1 - pull;
    }
    return RW_OK;
}

static void write_row(const graded *from, int row, rw_real *values, rw_real *jacobian) {
    values[row] = from->value;
    rw_copy(jacobian + row * N, from->by, N);
}

static rw_status measure(const void *parameters, const rw_real *x, const rw_real *u, rw_real *y,
                         rw_real *jacobian) {
    tyre_forces forces;
    find_forces(parameters, x, u, &forces);
    forces.ay.value += x[RW_CAR_AY_OFFSET] + x[RW_CAR_ACCELEROMETER_X] * u[RW_CAR_IN_YAW_ACCELERATION];
    forces.ay.by[RW_CAR_ACCELEROMETER_X] = u[RW_CAR_IN_YAW_ACCELERATION];
    forces.ay.by[RW_CAR_AY_OFFSET] = 1;
    write_row(&forces.ay, RW_CAR_Y_AY, y, jacobian);
    const rw_real ax_g = u[RW_CAR_IN_LOAD_AX] / RW_GRAVITY_M_S2;
    y[RW_CAR_Y_SPEED] = x[RW_CAR_VX] * (1 + x[RW_CAR_WHEEL_SLIP] * ax_g);
    jacobian[RW_CAR_Y_SPEED * N + RW_CAR_VX] = 1 + x[RW_CAR_WHEEL_SLIP] * ax_g;
    jacobian[RW_CAR_Y_SPEED * N + RW_CAR_WHEEL_SLIP] = x[RW_CAR_VX] * ax_g;
    y[RW_CAR_Y_YAW_RATE] = u[RW_CAR_IN_ROLLING] * x[RW_CAR_YAW_RATE] + x[RW_CAR_YAW_RATE_OFFSET];
    jacobian[RW_CAR_Y_YAW_RATE * N + RW_CAR_YAW_RATE] = u[RW_CAR_IN_ROLLING];
    jacobian[RW_CAR_Y_YAW_RATE * N + RW_CAR_YAW_RATE_OFFSET] = 1;
    return RW_OK;
}

static rw_status output(const void *parameters, const rw_real *x, const rw_real *u, rw_real *values,
                        rw_real *jacobian) {
    const rw_double_track *car = parameters;
    const rw_real vx = rw_max(x[RW_CAR_VX], LEAST_FORWARD_M_S), vy = x[RW_CAR_VY];
    values[RW_CAR_OUT_SIDESLIP] = rw_atan(vy / vx);
    jacobian[RW_CAR_OUT_SIDESLIP * N + RW_CAR_VX] = vx > LEAST_FORWARD_M_S ? -vy / (vx * vx + vy * vy) : 0;
    jacobian[RW_CAR_OUT_SIDESLIP * N + RW_CAR_VY] = vx / (vx * vx + vy * vy);
    for (int right = 0; right < 2; right++) {
        const int row = RW_CAR_OUT_FRICTION_LEFT + right, state = RW_CAR_GRIP_LEFT + right;
        values[row] = jacobian[row * N + state] = car->dry_friction * rw_exp(x[state]);
    }
    values[RW_CAR_OUT_YAW_RATE] = x[RW_CAR_YAW_RATE];
    jacobian[RW_CAR_OUT_YAW_RATE * N + RW_CAR_YAW_RATE] = 1;
    tyre_forces forces;
    find_forces(car, x, u, &forces);
    for (int i = 0; i < 4; i++) write_row(&forces.wheels[i], RW_CAR_OUT_FY_FRONT_LEFT + i, values, jacobian);
    write_row(&forces.ay, RW_CAR_OUT_AY, values, jacobian);
    return RW_OK;
}

static void noise(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q, rw_real *R) {
    const rw_double_track *car = parameters;
    const rw_real step_s = car->step_s, speed = u[RW_CAR_IN_SPEED];
    rw_real q[N], r[RW_CAR_MEASUREMENTS];
    for (int i = 0; i < RW_CAR_MEASUREMENTS; i++) r[i] = u[RW_CAR_IN_SPEED_NOISE + i];
    for (int i = MOTION_STATES; i < N; i++)
        q[i] = rw_square(car->drifts[i].sigma) * (1 - rw_square(share_kept(car, u, i)));
    if (u[RW_CAR_IN_ROLLING] != 0) {
        q[RW_CAR_VX] = u[RW_CAR_IN_HAS_AX] != 0 ? u[RW_CAR_IN_AX_NOISE] * rw_square(step_s)
                                                : rw_square(UNSEEN_AX_WALK_M_S_PER_ROOT_S) * step_s;
        const rw_real yawing = car->yawing_error_m_root_s * u[RW_CAR_IN_YAW_ACCELERATION];
        q[RW_CAR_VY] = (rw_square(car->lateral_walk_m_s_per_root_s) + rw_square(yawing)) * step_s;
        r[RW_CAR_Y_AY] += rw_square(yawing) / step_s;
        q[RW_CAR_YAW_RATE] = rw_square(car->yaw_walk_rad_s_per_root_s) * step_s;
        q[RW_CAR_FORCE_ERROR_FRONT] +=
            rw_square(car->steering_error_root_s * u[RW_CAR_IN_STEER_RATE]) * step_s;
    } else {
        q[RW_CAR_VX] = rw_square(START_SPEED_M_S);
        q[RW_CAR_VY] = rw_square(START_SIDESLIP_RAD * speed);
        q[RW_CAR_YAW_RATE] = rw_square(START_YAW_RATE_RAD_S);
        r[RW_CAR_Y_YAW_RATE] += q[RW_CAR_YAW_RATE];
    }
    /* Friction changes in steps, which show first as force that is missing on both axles. */
    const rw_real error = (x[RW_CAR_FORCE_ERROR_FRONT] + x[RW_CAR_FORCE_ERROR_REAR]) / 2;
    const rw_real lack =
        error * u[RW_CAR_IN_LOAD_AY] < 0 ? error / car->drifts[RW_CAR_FORCE_ERROR_REAR].sigma : 0;
    const rw_real walk = car->grip_walk_per_root_s + car->grip_drop_per_root_s * rw_square(lack);
    const rw_real grip = q[RW_CAR_GRIP_LEFT] + rw_square(walk) * step_s;
    q[RW_CAR_GRIP_LEFT] = q[RW_CAR_GRIP_RIGHT] = grip;
    Q[RW_CAR_GRIP_LEFT * N + RW_CAR_GRIP_RIGHT] = car->grip_correlation * grip;
    Q[RW_CAR_GRIP_RIGHT * N + RW_CAR_GRIP_LEFT] = car->grip_correlation * grip;
    for (int i = 0; i < N; i++) Q[i * N + i] = q[i];
    for (int i = 0; i < RW_CAR_MEASUREMENTS; i++) R[i * RW_CAR_MEASUREMENTS + i] = r[i];
}

/* Other drifts stay within so many of their standard deviations, so that bad input cannot wind them up. */
static const rw_real MOST_DRIFT_SIGMAS = 8;

static void constrain(const void *parameters, rw_real *x) {
    const rw_double_track *car = parameters;
    for (int i = RW_CAR_GRIP_LEFT; i <= RW_CAR_GRIP_RIGHT; i++) x[i] = rw_clamp(x[i], LEAST_GRIP, MOST_GRIP);
    for (int i = RW_CAR_GRIP_RIGHT + 1; i < N; i++) {
        const rw_real most = MOST_DRIFT_SIGMAS * car->drifts[i].sigma;
        x[i] = rw_clamp(x[i], -most, most);
    }
}

rw_model rw_double_track_model(void) {
    return (rw_model){.states = N,
                      .inputs = RW_CAR_INPUTS,
                      .measurements = RW_CAR_MEASUREMENTS,
                      .outputs = RW_CAR_OUTPUTS,
                      .transition = transition,
                      .measure = measure,
                      .output = output,
                      .noise = noise,
                      .constrain = constrain};
}

rw_status rw_double_track_outputs(const rw_double_track *car, size_t samples, const rw_real *x,
                                  const rw_real *u, rw_real *outputs) {
    if (!car || (samples && (!x || !u || !outputs))) return RW_BAD_ARGUMENT;
    rw_real jacobian[RW_CAR_OUTPUTS * N];
    for (size_t i = 0; i < samples; i++)
        output(car, x + i * N, u + i * RW_CAR_INPUTS, outputs + i * RW_CAR_OUTPUTS, jacobian);
    return RW_OK;
}
