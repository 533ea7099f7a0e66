#include "car_signals.h"

/* Noise makes steps of 1.4 standard deviations, with long tails. */
static const rw_real SPIKE_SIGMAS = 8, LONGEST_SPIKE_S = (rw_real)0.03;
/* Vibration changes with the road and the engine's speed. */
static const rw_real NOISE_MEMORY_S = 2;
/* A bus repeats a car's signals at least so often. */
static const rw_real NOISE_SPAN_S = (rw_real)0.05;
/* A driver's inputs change little within this time, so the last value may stand in. */
static const rw_real LONGEST_GAP_S = (rw_real)0.2;
static const rw_real STANDSTILL_M_S = (rw_real)0.05, SETTLING_AT_STANDSTILL_S = 1;
/* Once rolling, the car stays so down to this share of the least speed. */
static const rw_real SPEED_HYSTERESIS = (rw_real)0.8;

/* The least lag over which a rate is taken, and the rates that vibration and coarse steps feign with it. */
static const rw_real RATE_LAG_S = (rw_real)0.04;
static const rw_real YAW_VIBRATION_RAD_S2 = (rw_real)0.15, STEER_VIBRATION_RAD_S = (rw_real)0.03;

bool rw_car_sensors_are_plausible(const rw_car_sensors *sensors) {
    rw_real sum = sensors->accelerometer_x_m + sensors->accelerometer_y_m + sensors->speed_lever_m;
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) {
        const rw_signal_calibration *calibration = &sensors->calibrations[i];
        sum += calibration->gain + calibration->offset + calibration->delay_s;
    }
    return isfinite(sum);
}

void rw_car_signals_init(rw_car_signals *signals, const rw_signal_limits *limits,
                         const rw_car_sensors *sensors, rw_real step_s) {
    *signals = (rw_car_signals){.limits = limits, .sensors = sensors, .step_s = step_s};
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) signals->each[i].age_s = RW_NEVER_S;
}

rw_real rw_car_later(const rw_car_signals *signals, rw_real time_s) {
    return rw_min(time_s + signals->step_s, RW_NEVER_S);
}

rw_real rw_car_signal_variance(const rw_car_signals *signals, int index) {
    const rw_car_signal *held = &signals->each[index];
    return rw_max(held->variance, held->slow_noise.variance) + rw_square(signals->limits[index].least_noise);
}

bool rw_car_signal_is_fresh(const rw_car_signals *signals, int index) {
    return signals->each[index].age_s <= LONGEST_GAP_S;
}

bool rw_car_is_moving(const rw_car_signals *signals, rw_real least_speed_m_s, bool was_moving) {
    return rw_car_signal_is_fresh(signals, RW_SIDESLIP_SPEED) &&
           signals->each[RW_SIDESLIP_SPEED].value >= least_speed_m_s * (was_moving ? SPEED_HYSTERESIS : 1);
}

bool rw_car_is_at_rest(const rw_car_signals *signals) {
    return signals->standing_s > SETTLING_AT_STANDSTILL_S;
}

/* White noise has a seventieth of the variance of its fourth differences, which motion barely enters. */
static void measure_slow_noise(rw_slow_noise *noise, rw_real value, rw_real step_s) {
    noise->sum += value;
    const rw_real samples = (rw_real)++noise->samples;
    if ((samples + (rw_real)0.45) * step_s < NOISE_SPAN_S) return;
    rw_real difference = noise->sum / samples;
    for (int order = 0; order < RW_DIFFERENCE_ORDER; order++) {
        const rw_real before = noise->differences[order];
        noise->differences[order] = difference;
        difference -= before;
    }
    noise->sum = 0;
    noise->samples = 0;
    if (noise->means < RW_DIFFERENCE_ORDER) noise->means++;
    else
        rw_car_follow(true, &noise->variance, samples * rw_square(difference) / 70,
                      samples * step_s / NOISE_MEMORY_S);
}

/* White noise has a sixth of the variance of its second differences, which motion barely enters. */
static void believe(rw_car_signal *held, rw_real value, rw_real step_s) {
    const rw_real change = held->age_s == 0 ? value - held->reading : RW_NAN;
    const rw_real variance = rw_square(change - held->change) / 6;
    if (!isnan(variance)) {
        held->variance_span_s = rw_min(held->variance_span_s, NOISE_MEMORY_S) + step_s;
        held->variance += (variance - held->variance) * step_s / held->variance_span_s;
    }
    if (held->age_s > LONGEST_GAP_S) {
        held->smooth = value;
        held->slow_noise = (rw_slow_noise){.variance = held->slow_noise.variance};
    }
    measure_slow_noise(&held->slow_noise, value, step_s);
    held->reading = value;
    held->change = change;
    held->age_s = 0;
}

/* Returns whether the value is a spike or impossible. */
static bool screen(rw_car_signals *signals, int index, rw_real value) {
    const rw_signal_limits *limits = &signals->limits[index];
    const rw_real step_s = signals->step_s;
    rw_car_signal *held = &signals->each[index];
    const bool possible = rw_abs(value) <= limits->most;
    const rw_real most_step = limits->most_step * (1 + held->age_s / step_s) +
                              SPIKE_SIGMAS * rw_sqrt(held->variance + rw_square(limits->least_noise));
    const bool jumps = possible && rw_abs(value - held->reading) > most_step;
    const bool spike = jumps && held->age_s + step_s / 2 < rw_max(LONGEST_SPIKE_S, step_s);
    /* A jump that lasts is no noise. Taken for noise, it would open the filter's gate to itself. */
    if (jumps && !spike) held->slow_noise = (rw_slow_noise){.variance = held->slow_noise.variance};
    if (possible && !spike) believe(held, value, step_s);
    else held->age_s = rw_car_later(signals, held->age_s);
    return spike || (!possible && !isnan(value));
}

/* A delay is made up for by the signal's rate, so that no estimate has to wait. Returns that rate. */
static rw_real bring_up_to_date(rw_car_signal *held, rw_real delay_s, rw_real step_s) {
    const rw_real lag_s = rw_max(rw_abs(delay_s), RATE_LAG_S);
    const rw_real rate = (held->reading - held->smooth) / (lag_s + step_s);
    held->smooth += step_s * rate;
    held->value = held->reading + delay_s * rate;
    return rate;
}

/* At (x, y) an accelerometer reads  ax - x r^2 - y r'  and  ay + x r' - y r^2. */
static void move_to_centre(rw_car_signals *signals, rw_real yaw_acceleration) {
    const rw_car_sensors *at = signals->sensors;
    rw_car_signal *each = signals->each;
    const rw_real r2 = rw_square(each[RW_SIDESLIP_YAW_RATE].value);
    each[RW_SIDESLIP_AX].value += at->accelerometer_x_m * r2 + at->accelerometer_y_m * yaw_acceleration;
    each[RW_SIDESLIP_AY].value += at->accelerometer_y_m * r2 - at->accelerometer_x_m * yaw_acceleration;
    /* Ahead of the rear axle, a point also moves sideways in a turn. */
    rw_real *speed = &each[RW_SIDESLIP_SPEED].value;
    const rw_real sideways2 = rw_square(at->speed_lever_m) * r2;
    if (*speed > 0 && sideways2 > 0) *speed = rw_sqrt(rw_max(rw_square(*speed) - sideways2, 0));
}

unsigned rw_car_signals_take(rw_car_signals *signals, const rw_real *sample, rw_real *believed) {
    unsigned spikes = 0;
    rw_real rates[RW_SIDESLIP_SIGNALS];
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) {
        const rw_signal_calibration *calibration = &signals->sensors->calibrations[i];
        const rw_real gain = calibration->gain != 0 ? calibration->gain : 1;
        spikes += screen(signals, i, (sample[i] - calibration->offset) / gain);
        rates[i] = bring_up_to_date(&signals->each[i], calibration->delay_s, signals->step_s);
    }
    const rw_real yaw_acceleration = rates[RW_SIDESLIP_YAW_RATE];
    if (rw_car_signal_is_fresh(signals, RW_SIDESLIP_YAW_RATE)) move_to_centre(signals, yaw_acceleration);
    signals->yaw_acceleration_rad_s2 = rw_abs(yaw_acceleration) > YAW_VIBRATION_RAD_S2 ? yaw_acceleration : 0;
    const rw_real steer_rate = rates[RW_SIDESLIP_STEER];
    signals->steer_rate_rad_s = rw_abs(steer_rate) > STEER_VIBRATION_RAD_S ? steer_rate : 0;
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++)
        believed[i] = signals->each[i].age_s == 0 ? signals->each[i].value : RW_NAN;
    const bool standing = rw_car_signal_is_fresh(signals, RW_SIDESLIP_SPEED) &&
                          rw_abs(signals->each[RW_SIDESLIP_SPEED].value) < STANDSTILL_M_S;
    signals->standing_s = standing ? rw_car_later(signals, signals->standing_s) : 0;
    return spikes;
}
