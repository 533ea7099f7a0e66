#include "ridewatch/sideslip.h"

#include "models/car_plausibility.h"

enum { N = RW_CAR_STATES, M = RW_CAR_MEASUREMENTS };

/* Below half of their grip, tyres behave alike on any road. */
static const rw_real HARD_WORK_SHARE = (rw_real)0.5;
/* A turn that takes so much of the dry road's grip shows that the road is not slippery. */
static const rw_real HARD_TURN_SHARE = (rw_real)0.7;
static const rw_real MOST_RELATIVE_FRICTION_SIGMA = (rw_real)0.2;
/* The filter takes the tyre curve's shape as exact. Its doubt is added to the friction's uncertainty. */
static const rw_real CURVE_SHAPE_SHARE = (rw_real)0.08;
/* What may be wrong with the steering angle after all that is learnt: a share of it, and a delay. */
static const rw_real STEERING_DOUBT_SHARE = (rw_real)0.2, STEERING_DOUBT_S = (rw_real)0.15;
/* A smaller doubt is far less than the slip angle of a tyre that is losing its grip. */
static const rw_real HARMLESS_DOUBT_RAD = (rw_real)0.015;
static const rw_real UNDERSTEER_LAG_S = (rw_real)0.3;
/* No sensor has such an offset: it was learnt from bad input. */
static const rw_real MOST_OFFSET_SIGMAS = 7;
/* A jolt that no tyre could give would be learnt as an error of the sensors, and is left out. */
static const rw_real JOLT_SIGMAS = 6, LONGEST_JOLT_S = (rw_real)0.25;

struct rw_sideslip {
    rw_sideslip_parameters parameters;
    rw_kalman *filter;
    rw_view view;
    rw_sideslip_tally tally;
    rw_car_signals signals;
    rw_car_plausibility plausibility;
    rw_real u[RW_CAR_INPUTS];
    rw_real since_hard_work_s[2];               /* Left and right. */
    rw_real understeer_rad, steering_doubt_rad; /* Smoothed sizes. */
    bool started;                               /* The filter holds a prediction of the motion. */
};

static size_t filter_bytes(void) { return RW_KALMAN_BYTES(N, RW_CAR_INPUTS, M, RW_CAR_OUTPUTS); }

size_t rw_sideslip_size(void) {
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof(rw_sideslip));
    rw_arena_take(&arena, filter_bytes());
    return rw_arena_size(&arena);
}

static bool is_plausible(const rw_sideslip_parameters *p) {
    const rw_double_track *car = &p->car;
    const rw_axle *front = &car->axles[0], *rear = &car->axles[1];
    const rw_real positive[] = {car->step_s, car->mass_kg,         car->yaw_inertia_kgm2, car->track_m,
                                front->x_m,  front->peak_friction, front->shape_c,        car->dry_friction,
                                -rear->x_m,  rear->peak_friction,  rear->shape_c,         p->least_speed_m_s,
                                p->ax_gain,  p->ay_gain,           p->relaxation_m,       p->load_lag_s};
    return rw_all_positive_and_finite(positive, sizeof positive / sizeof *positive) &&
           rw_car_sensors_are_plausible(&p->sensors);
}

rw_status rw_sideslip_init(void *memory, size_t bytes, const rw_sideslip_parameters *parameters,
                           rw_sideslip **monitor) {
    if (!parameters || !monitor || !is_plausible(parameters)) return RW_BAD_ARGUMENT;
    rw_arena arena;
    rw_status status = rw_arena_open(&arena, memory, bytes, rw_sideslip_size());
    if (status != RW_OK) return status;
    rw_sideslip *m = rw_arena_take(&arena, sizeof *m);
    m->parameters = *parameters;
    rw_car_signals_init(&m->signals, m->parameters.limits, &m->parameters.sensors, parameters->car.step_s);
    rw_fill(m->since_hard_work_s, RW_NEVER_S, 2);
    m->tally.largest_sideslip_rad = m->tally.lowest_friction = RW_NAN;

    const rw_double_track *car = &m->parameters.car;
    rw_real P0[N * N] = {0}, R[M * M] = {0}, ceilings[N];
    for (int i = RW_CAR_GRIP_LEFT; i < N; i++) P0[i * N + i] = rw_square(car->drifts[i].sigma);
    const rw_real grip = P0[RW_CAR_GRIP_LEFT * N + RW_CAR_GRIP_LEFT];
    P0[RW_CAR_GRIP_LEFT * N + RW_CAR_GRIP_RIGHT] = car->grip_correlation * grip;
    P0[RW_CAR_GRIP_RIGHT * N + RW_CAR_GRIP_LEFT] = car->grip_correlation * grip;
    rw_fill(ceilings, (rw_real)INFINITY, N);
    ceilings[RW_CAR_GRIP_LEFT] = ceilings[RW_CAR_GRIP_RIGHT] = grip;
    /* The model writes Q and R for each sample, at the places that P0 and R fill here. */
    const rw_kalman_settings settings = {.Q = P0, .R = R, .P0 = P0, .max_variance = ceilings};
    const rw_model model = rw_double_track_model();
    void *filter_memory = rw_arena_take(&arena, filter_bytes());
    status = rw_kalman_init_extended(filter_memory, filter_bytes(), &model, car, &settings, &m->filter);
    if (status != RW_OK) return status;
    rw_kalman_view(m->filter, &m->view);
    m->view.channels[RW_CAR_Y_SPEED].gate_sigmas = RW_SPEED_GATE_SIGMAS;
    for (int i = RW_CAR_Y_YAW_RATE; i <= RW_CAR_Y_AY; i++) {
        m->view.channels[i].gate_sigmas = JOLT_SIGMAS;
        m->view.channels[i].gate_patience = 1 + (uint32_t)rw_min(LONGEST_JOLT_S / car->step_s, UINT16_MAX);
    }
    *monitor = m;
    return RW_OK;
}

static bool is_fresh(const rw_sideslip *m, int index) { return rw_car_signal_is_fresh(&m->signals, index); }

/* In a tight turn, a small share of the steering angle is as large as the slip angle on ice. There the grip
 * shows only if the path departs from the steering by more than any such error, or if the turn is hard. */
static bool steering_explains_slip(rw_sideslip *m, bool rolling) {
    const rw_double_track *car = &m->parameters.car;
    const rw_real *u = m->u, *x = m->view.x;
    const rw_real steer = (u[RW_CAR_IN_STEER] - x[RW_CAR_STEER_OFFSET]) * (1 + x[RW_CAR_STEER_GAIN]);
    const rw_real wheelbase_m = car->axles[0].x_m - car->axles[1].x_m;
    const rw_real understeer = steer - rw_atan2(wheelbase_m * u[RW_CAR_IN_YAW_RATE], u[RW_CAR_IN_SPEED]);
    const rw_real doubt =
        STEERING_DOUBT_SHARE * rw_abs(steer) + STEERING_DOUBT_S * rw_abs(u[RW_CAR_IN_STEER_RATE]);
    rw_car_follow(rolling, &m->understeer_rad, rw_abs(understeer), car->step_s / UNDERSTEER_LAG_S);
    rw_car_follow(rolling, &m->steering_doubt_rad, doubt, car->step_s / UNDERSTEER_LAG_S);
    const bool hard = rw_abs(u[RW_CAR_IN_LOAD_AY]) > HARD_TURN_SHARE * car->dry_friction * RW_GRAVITY_M_S2;
    return !hard && m->steering_doubt_rad > HARMLESS_DOUBT_RAD + m->understeer_rad;
}

/* Sets the model's inputs. Returns whether the signals are enough to follow the motion. */
static bool set_inputs(rw_sideslip *m) {
    const rw_sideslip_parameters *p = &m->parameters;
    const rw_car_signal *signals = m->signals.each;
    rw_real *u = m->u;
    const rw_real step_s = p->car.step_s, speed = signals[RW_SIDESLIP_SPEED].value;
    const bool able = rw_car_is_moving(&m->signals, p->least_speed_m_s, m->started) &&
                      (m->started || !m->plausibility.contradictory) && is_fresh(m, RW_SIDESLIP_STEER) &&
                      (is_fresh(m, RW_SIDESLIP_YAW_RATE) || is_fresh(m, RW_SIDESLIP_AY));
    const rw_real yaw_rate =
        is_fresh(m, RW_SIDESLIP_YAW_RATE) ? signals[RW_SIDESLIP_YAW_RATE].value : m->view.x[RW_CAR_YAW_RATE];
    const rw_real ax = is_fresh(m, RW_SIDESLIP_AX) ? signals[RW_SIDESLIP_AX].value : 0;
    const rw_real ay =
        is_fresh(m, RW_SIDESLIP_AY) ? signals[RW_SIDESLIP_AY].value : p->ay_gain * speed * yaw_rate;
    const bool rolling = able && m->started;
    u[RW_CAR_IN_ROLLING] = rolling;
    u[RW_CAR_IN_HAS_AX] = is_fresh(m, RW_SIDESLIP_AX);
    u[RW_CAR_IN_GRIP_STALE] = rw_car_has_reached(
        &m->signals, rw_min(m->since_hard_work_s[0], m->since_hard_work_s[1]), RW_GRIP_MEMORY_S);
    u[RW_CAR_IN_YAW_ACCELERATION] = m->signals.yaw_acceleration_rad_s2;
    u[RW_CAR_IN_SPEED] = speed;
    u[RW_CAR_IN_YAW_RATE] = yaw_rate;
    u[RW_CAR_IN_SPEED_NOISE] = rw_car_signal_variance(&m->signals, RW_SIDESLIP_SPEED);
    u[RW_CAR_IN_YAW_RATE_NOISE] = rw_car_signal_variance(&m->signals, RW_SIDESLIP_YAW_RATE);
    u[RW_CAR_IN_AY_NOISE] = rw_car_signal_variance(&m->signals, RW_SIDESLIP_AY);
    u[RW_CAR_IN_AX_NOISE] = rw_car_signal_variance(&m->signals, RW_SIDESLIP_AX);
    u[RW_CAR_IN_AX] = ax / p->ax_gain;
    /* A leaning body shifts its weight just as it tilts the accelerometer, so loads follow the raw readings.
     */
    rw_car_follow(rolling, &u[RW_CAR_IN_LOAD_AX], ax, step_s / p->load_lag_s);
    rw_car_follow(rolling, &u[RW_CAR_IN_LOAD_AY], ay, step_s / p->load_lag_s);
    const rw_real stiffness =
        p->car.axles[0].cornering_stiffness_N_per_rad + p->car.axles[1].cornering_stiffness_N_per_rad;
    const rw_real lag_s = rw_car_steering_lag_s(speed, p->relaxation_m, stiffness / p->car.mass_kg);
    rw_car_follow(rolling, &u[RW_CAR_IN_STEER], signals[RW_SIDESLIP_STEER].value, step_s / lag_s);
    u[RW_CAR_IN_STEER_RATE] = m->signals.steer_rate_rad_s;
    u[RW_CAR_IN_STIFFNESS_HIDDEN] = 1 - rw_car_stiffness_weight(speed, p->stiffness_speed_m_s);
    u[RW_CAR_IN_GRIP_HIDDEN] = steering_explains_slip(m, rolling);
    return able;
}

/* The filter leaves out the doubt about the rear stiffness as far as it is kept from learning it. */
static rw_real unseen_variance(const rw_sideslip *m, rw_real sideslip_rad) {
    const rw_double_track *car = &m->parameters.car;
    const rw_real slip_rad = rw_car_rear_slip_rad(&m->signals, sideslip_rad, -car->axles[1].x_m);
    const rw_real share = car->drifts[RW_CAR_STIFFNESS_REAR].sigma * m->u[RW_CAR_IN_STIFFNESS_HIDDEN];
    return rw_car_unseen_variance(&m->parameters.unseen, &m->signals) + rw_square(share * slip_rad);
}

static void report(rw_sideslip *m, bool valid, const rw_real *values, const rw_real *variances,
                   rw_real *row) {
    rw_sideslip_tally *tally = &m->tally;
    rw_fill(row, RW_NAN, 2 * RW_CAR_OUTPUTS);
    rw_real *idle_s = m->since_hard_work_s;
    for (int right = 0; right < 2; right++) idle_s[right] = rw_car_later(&m->signals, idle_s[right]);
    if (!valid) return;
    /* One turn shows only a mean of both sides, in which the loaded outer tyres weigh most. */
    const int outer = values[RW_CAR_OUT_AY] > 0;
    const rw_real grip_m_s2 = RW_GRAVITY_M_S2 * values[RW_CAR_OUT_FRICTION_LEFT + outer];
    const bool hard_work = rw_abs(values[RW_CAR_OUT_AY]) > HARD_WORK_SHARE * grip_m_s2;
    if (hard_work && m->u[RW_CAR_IN_GRIP_HIDDEN] == 0) idle_s[outer] = 0;
    bool friction_known = false;
    for (int i = 0; i < RW_CAR_OUTPUTS; i++) {
        const rw_real unseen = i == RW_CAR_OUT_SIDESLIP ? unseen_variance(m, values[i]) : 0;
        rw_real sigma = rw_sqrt(rw_abs(variances[i]) + unseen);
        if (i == RW_CAR_OUT_FRICTION_LEFT || i == RW_CAR_OUT_FRICTION_RIGHT) {
            const bool stale =
                rw_car_has_reached(&m->signals, idle_s[i - RW_CAR_OUT_FRICTION_LEFT], RW_GRIP_MEMORY_S);
            if (stale || sigma > MOST_RELATIVE_FRICTION_SIGMA * values[i]) continue;
            sigma = rw_sqrt(rw_square(sigma) + rw_square(CURVE_SHAPE_SHARE * values[i]));
            friction_known = true;
            tally->lowest_friction = rw_min(tally->lowest_friction, values[i]);
        }
        row[2 * i] = values[i];
        row[2 * i + 1] = sigma;
    }
    tally->valid++;
    tally->friction_known += friction_known;
    tally->largest_sideslip_rad = rw_max(tally->largest_sideslip_rad, rw_abs(values[RW_CAR_OUT_SIDESLIP]));
}

static bool has_diverged(rw_sideslip *m, rw_real sideslip_rad) {
    const rw_double_track *car = &m->parameters.car;
    for (int i = RW_CAR_YAW_RATE_OFFSET; i <= RW_CAR_STEER_OFFSET; i++)
        if (rw_abs(m->view.x[i]) > MOST_OFFSET_SIGMAS * car->drifts[i].sigma) return true;
    return rw_car_has_diverged(&m->plausibility, &m->signals, &m->view.channels[RW_CAR_Y_SPEED], sideslip_rad,
                               -car->axles[1].x_m);
}

static void step(rw_sideslip *m, const rw_real *sample, rw_real *row) {
    rw_real believed[RW_SIDESLIP_SIGNALS];
    m->tally.spikes += rw_car_signals_take(&m->signals, sample, believed);
    rw_car_check_signals(&m->plausibility, &m->signals);
    const bool able = set_inputs(m), rolling = m->u[RW_CAR_IN_ROLLING] != 0;
    const rw_real y[M] = {
        [RW_CAR_Y_SPEED] = rolling ? believed[RW_SIDESLIP_SPEED] : RW_NAN,
        [RW_CAR_Y_YAW_RATE] =
            rolling || rw_car_is_at_rest(&m->signals) ? believed[RW_SIDESLIP_YAW_RATE] : RW_NAN,
        [RW_CAR_Y_AY] = rolling ? believed[RW_SIDESLIP_AY] / m->parameters.ay_gain : RW_NAN};

    rw_real values[RW_CAR_OUTPUTS], variances[RW_CAR_OUTPUTS];
    const rw_block block = {.samples = 1, .u = m->u, .y = y, .outputs = values, .output_variance = variances};
    const bool sound = rw_kalman_run(m->filter, &block) == RW_OK;
    const bool lost = !sound || (rolling && has_diverged(m, values[RW_CAR_OUT_SIDESLIP]));
    if (lost) { /* Offsets and grip that were learnt on the way here are suspect too. */
        rw_kalman_reset(m->filter);
        rw_car_note_restart(&m->plausibility);
        m->tally.restarts++;
    }
    m->started = able && !lost;
    report(m, rolling && rw_car_has_settled(&m->plausibility, &m->signals), values, variances, row);
}

rw_status rw_sideslip_run(rw_sideslip *m, size_t samples, const rw_real *signals, rw_real *estimates) {
    if (!m || (samples && (!signals || !estimates))) return RW_BAD_ARGUMENT;
    const uint64_t restarts = m->tally.restarts;
    for (size_t i = 0; i < samples; i++)
        step(m, signals + i * RW_SIDESLIP_SIGNALS, estimates + i * 2 * RW_CAR_OUTPUTS);
    m->tally.samples += samples;
    return m->tally.restarts == restarts ? RW_OK : RW_RECOVERED;
}

rw_status rw_sideslip_count(const rw_sideslip *m, rw_sideslip_tally *tally) {
    if (!m || !tally) return RW_BAD_ARGUMENT;
    *tally = m->tally;
    tally->yaw_rate_offset_rad_s = m->view.x[RW_CAR_YAW_RATE_OFFSET];
    tally->steer_offset_rad = m->view.x[RW_CAR_STEER_OFFSET];
    return RW_OK;
}

rw_status rw_sideslip_view(rw_sideslip *m, rw_view *view) {
    return m ? rw_kalman_view(m->filter, view) : RW_BAD_ARGUMENT;
}
