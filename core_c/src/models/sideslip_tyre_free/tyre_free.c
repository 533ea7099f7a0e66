#include "ridewatch/tyre_free.h"

#include "models/car_plausibility.h"

enum { N = RW_SINGLE_STATES, M = RW_SINGLE_MEASUREMENTS };

/* Typical of cars: the distance over which a tyre builds up its force, and the lag of the body's lean. */
static const rw_real RELAXATION_M = (rw_real)0.5, LEAN_LAG_S = (rw_real)0.08;
/* The tyre curves are learnt from changes of force that are slower and larger than vibration. */
static const rw_real VIBRATION_S = (rw_real)0.15, VIBRATION_SHARE = (rw_real)0.05;
/* Forces scale with the mass, which passengers and fuel change unseen. */
static const rw_real MASS_DOUBT_SHARE = (rw_real)0.05;
/* An acceleration counts once it outlasts a bump; as friction, by so many deviations less than estimated. */
static const rw_real BUMP_S = (rw_real)0.3, FRICTION_SIGMAS = 2;

struct rw_tyre_free {
    rw_tyre_free_parameters parameters;
    rw_kalman *filter;
    rw_view view;
    rw_tyre_free_tally tally;
    rw_car_signals signals;
    rw_car_plausibility plausibility;
    rw_real u[RW_SINGLE_INPUTS];
    rw_real slow_forces[2], lasting_ay_m_s2, least_friction, least_friction_age_s;
    bool started; /* The filter holds a prediction of the motion. */
};

static size_t filter_bytes(void) { return RW_KALMAN_BYTES(N, RW_SINGLE_INPUTS, M, RW_SINGLE_OUTPUTS); }

size_t rw_tyre_free_size(void) {
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof(rw_tyre_free));
    rw_arena_take(&arena, filter_bytes());
    return rw_arena_size(&arena);
}

static bool is_plausible(const rw_tyre_free_parameters *p) {
    const rw_single_track *car = &p->car;
    const rw_real positive[] = {
        car->step_s,  car->mass_kg, car->yaw_inertia_kgm2, car->front_axle_m,           car->rear_axle_m,
        car->ay_gain, car->ax_gain, p->least_speed_m_s,    car->curve_noise_rad_root_s, car->compliance_rad};
    return rw_all_positive_and_finite(positive, sizeof positive / sizeof *positive) &&
           rw_car_sensors_are_plausible(&p->sensors);
}

rw_status rw_tyre_free_init(void *memory, size_t bytes, const rw_tyre_free_parameters *parameters,
                            rw_tyre_free **monitor) {
    if (!parameters || !monitor || !is_plausible(parameters)) return RW_BAD_ARGUMENT;
    rw_arena arena;
    rw_status status = rw_arena_open(&arena, memory, bytes, rw_tyre_free_size());
    if (status != RW_OK) return status;
    rw_tyre_free *m = rw_arena_take(&arena, sizeof *m);
    m->parameters = *parameters;
    const rw_single_track *car = &m->parameters.car;
    rw_car_signals_init(&m->signals, m->parameters.limits, &m->parameters.sensors, car->step_s);
    m->tally.largest_sideslip_rad = m->tally.most_friction_used = RW_NAN;

    rw_real P0[N * N] = {0}, R[M * M] = {0};
    for (int i = RW_SINGLE_SLIP_ERROR_FRONT; i < N; i++) P0[i * N + i] = rw_square(car->drifts[i].sigma);
    /* The model writes the diagonals of Q and R for each sample. */
    const rw_kalman_settings settings = {.Q = P0, .R = R, .P0 = P0};
    const rw_model model = rw_single_track_model();
    void *filter_memory = rw_arena_take(&arena, filter_bytes());
    status = rw_kalman_init_extended(filter_memory, filter_bytes(), &model, car, &settings, &m->filter);
    if (status != RW_OK) return status;
    rw_kalman_view(m->filter, &m->view);
    m->view.channels[RW_SINGLE_Y_SPEED].gate_sigmas = RW_SPEED_GATE_SIGMAS;
    *monitor = m;
    return RW_OK;
}

/* Sets the model's inputs. Returns whether the signals are enough to follow the motion. */
static bool set_inputs(rw_tyre_free *m) {
    const rw_car_signals *signals = &m->signals;
    const rw_car_signal *each = signals->each;
    const rw_real step_s = signals->step_s, speed = each[RW_SIDESLIP_SPEED].value;
    bool able = rw_car_is_moving(signals, m->parameters.least_speed_m_s, m->started);
    for (int i = RW_SIDESLIP_STEER; i <= RW_SIDESLIP_AY; i++) able &= rw_car_signal_is_fresh(signals, i);
    able &= m->started || !m->plausibility.contradictory;
    rw_real *u = m->u;
    const bool rolling = able && m->started;
    u[RW_SINGLE_IN_ROLLING] = rolling;
    u[RW_SINGLE_IN_HAS_AX] = rw_car_signal_is_fresh(signals, RW_SIDESLIP_AX);
    u[RW_SINGLE_IN_AX] = u[RW_SINGLE_IN_HAS_AX] * each[RW_SIDESLIP_AX].value;
    u[RW_SINGLE_IN_YAW_ACCELERATION] = signals->yaw_acceleration_rad_s2;
    u[RW_SINGLE_IN_SPEED] = speed;
    u[RW_SINGLE_IN_YAW_RATE] = each[RW_SIDESLIP_YAW_RATE].value;
    u[RW_SINGLE_IN_SPEED_NOISE] = rw_car_signal_variance(signals, RW_SIDESLIP_SPEED);
    u[RW_SINGLE_IN_YAW_RATE_NOISE] = rw_car_signal_variance(signals, RW_SIDESLIP_YAW_RATE);
    u[RW_SINGLE_IN_AY_NOISE] = rw_car_signal_variance(signals, RW_SIDESLIP_AY);
    u[RW_SINGLE_IN_AX_NOISE] = rw_car_signal_variance(signals, RW_SIDESLIP_AX);
    rw_car_follow(rolling, &u[RW_SINGLE_IN_SLOW_AX], u[RW_SINGLE_IN_AX], step_s / LEAN_LAG_S);
    rw_car_follow(rolling, &u[RW_SINGLE_IN_SLOW_AY], each[RW_SIDESLIP_AY].value, step_s / LEAN_LAG_S);
    const rw_real lag_s =
        rw_car_steering_lag_s(speed, RELAXATION_M, RW_GRAVITY_M_S2 / m->parameters.car.compliance_rad);
    rw_car_follow(rolling, &u[RW_SINGLE_IN_STEER], each[RW_SIDESLIP_STEER].value, step_s / lag_s);
    u[RW_SINGLE_IN_CURVES_HIDDEN] = 1 - rw_car_stiffness_weight(speed, m->parameters.stiffness_speed_m_s);
    u[RW_SINGLE_IN_STEER_RATE] = signals->steer_rate_rad_s;
    for (int rear = 0; rear < 2; rear++) {
        rw_car_follow(rolling, &m->slow_forces[rear], m->view.x[RW_SINGLE_FORCE_FRONT + rear],
                      step_s / VIBRATION_S);
        rw_real *instrument = &u[RW_SINGLE_IN_INSTRUMENT_FRONT + rear];
        if (rw_abs(m->slow_forces[rear] - *instrument) > VIBRATION_SHARE) *instrument = m->slow_forces[rear];
    }
    return able;
}

static rw_real least_friction(rw_tyre_free *m, rw_real ay_m_s2, rw_real sigma_m_s2) {
    rw_car_follow(true, &m->lasting_ay_m_s2, ay_m_s2, m->signals.step_s / BUMP_S);
    const rw_real used = (rw_abs(m->lasting_ay_m_s2) - FRICTION_SIGMAS * sigma_m_s2) / RW_GRAVITY_M_S2;
    if (used >= m->least_friction ||
        rw_car_has_reached(&m->signals, m->least_friction_age_s, RW_GRIP_MEMORY_S)) {
        m->least_friction = rw_max(used, 0);
        m->least_friction_age_s = 0;
    }
    return m->least_friction;
}

static void report(rw_tyre_free *m, const rw_real *values, const rw_real *variances, rw_real *row) {
    rw_real unseen[RW_SINGLE_OUTPUTS] = {0};
    unseen[RW_SINGLE_OUT_SIDESLIP] = unseen[RW_SINGLE_OUT_REAR_SIDESLIP] =
        rw_car_unseen_variance(&m->parameters.unseen, &m->signals);
    for (int i = RW_SINGLE_OUT_FY_FRONT; i <= RW_SINGLE_OUT_FY_REAR; i++)
        unseen[i] = rw_square(MASS_DOUBT_SHARE * values[i]);
    for (int i = 0; i < RW_SINGLE_OUTPUTS; i++) {
        row[2 * i] = values[i];
        row[2 * i + 1] = rw_sqrt(rw_abs(variances[i]) + unseen[i]);
    }
    const rw_real friction = least_friction(m, values[RW_SINGLE_OUT_AY], row[2 * RW_SINGLE_OUT_AY + 1]);
    row[RW_TYRE_FREE_LEAST_FRICTION] = friction;
    rw_tyre_free_tally *tally = &m->tally;
    tally->valid++;
    tally->most_friction_used = rw_max(tally->most_friction_used, friction);
    tally->largest_sideslip_rad = rw_max(tally->largest_sideslip_rad, rw_abs(values[RW_SINGLE_OUT_SIDESLIP]));
}

static void step(rw_tyre_free *m, const rw_real *sample, rw_real *row) {
    rw_real believed[RW_SIDESLIP_SIGNALS], y[M] = {0};
    m->tally.spikes += rw_car_signals_take(&m->signals, sample, believed);
    rw_car_check_signals(&m->plausibility, &m->signals);
    const bool able = set_inputs(m), rolling = m->u[RW_SINGLE_IN_ROLLING] != 0;
    y[RW_SINGLE_Y_SPEED] = believed[RW_SIDESLIP_SPEED];
    y[RW_SINGLE_Y_AY] = believed[RW_SIDESLIP_AY];
    if (!rolling) rw_fill(y, RW_NAN, M);
    if (rolling || rw_car_is_at_rest(&m->signals)) y[RW_SINGLE_Y_YAW_RATE] = believed[RW_SIDESLIP_YAW_RATE];

    rw_real values[RW_SINGLE_OUTPUTS], variances[RW_SINGLE_OUTPUTS];
    const rw_block block = {.samples = 1, .u = m->u, .y = y, .outputs = values, .output_variance = variances};
    const bool sound = rw_kalman_run(m->filter, &block) == RW_OK;
    const rw_channel *speed = &m->view.channels[RW_SINGLE_Y_SPEED];
    const bool lost = !sound || (rolling && rw_car_has_diverged(&m->plausibility, &m->signals, speed,
                                                                values[RW_SINGLE_OUT_SIDESLIP],
                                                                m->parameters.car.rear_axle_m));
    if (lost) { /* What was learnt on the way here is suspect too. */
        rw_kalman_reset(m->filter);
        rw_car_note_restart(&m->plausibility);
        m->tally.restarts++;
    }
    m->started = able && !lost;
    m->least_friction_age_s = rw_car_later(&m->signals, m->least_friction_age_s);
    if (rolling && rw_car_has_settled(&m->plausibility, &m->signals)) {
        report(m, values, variances, row);
        const rw_real turning = m->u[RW_SINGLE_IN_SPEED] * values[RW_SINGLE_OUT_YAW_RATE];
        rw_car_follow(rolling, &m->u[RW_SINGLE_IN_UNBALANCED], values[RW_SINGLE_OUT_AY] - turning,
                      m->signals.step_s / BUMP_S);
    } else {
        rw_fill(row, RW_NAN, RW_TYRE_FREE_COLUMNS);
        m->lasting_ay_m_s2 = m->u[RW_SINGLE_IN_UNBALANCED] = 0;
    }
}

rw_status rw_tyre_free_run(rw_tyre_free *m, size_t samples, const rw_real *signals, rw_real *estimates) {
    if (!m || (samples && (!signals || !estimates))) return RW_BAD_ARGUMENT;
    const uint64_t restarts = m->tally.restarts;
    for (size_t i = 0; i < samples; i++)
        step(m, signals + i * RW_SIDESLIP_SIGNALS, estimates + i * RW_TYRE_FREE_COLUMNS);
    m->tally.samples += samples;
    return m->tally.restarts == restarts ? RW_OK : RW_RECOVERED;
}

rw_status rw_tyre_free_count(const rw_tyre_free *m, rw_tyre_free_tally *tally) {
    if (!m || !tally) return RW_BAD_ARGUMENT;
    *tally = m->tally;
    return RW_OK;
}

rw_status rw_tyre_free_view(rw_tyre_free *m, rw_view *view) {
    return m ? rw_kalman_view(m->filter, view) : RW_BAD_ARGUMENT;
}
