#include "car_signals.h"

/* Noise makes steps of 1.4 standard deviations, with long tails. */
static const rw_real SPIKE_SIGMAS = 8, LONGEST_SPIKE_S = (rw_real)0.03;
/* Vibration changes with the road and the engine's speed. */
static const rw_real NOISE_MEMORY_S = 2;
/* A driver's inputs change little within this time, so the last value may stand in. */
static const rw_real LONGEST_GAP_S = (rw_real)0.2;
static const rw_real STANDSTILL_M_S = (rw_real)0.05, SETTLING_AT_STANDSTILL_S = 1;
/* Once rolling, the car stays so down to this share of the least speed. */
static const rw_real SPEED_HYSTERESIS = (rw_real)0.8;

void rw_car_signals_init(rw_car_signals *signals, const rw_signal_limits *limits, rw_real step_s) {
    *signals = (rw_car_signals){.limits = limits, .step_s = step_s};
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) signals->each[i].age_s = RW_NEVER_S;
}

rw_real rw_car_later(const rw_car_signals *signals, rw_real time_s) {
    return rw_min(time_s + signals->step_s, RW_NEVER_S);
}

rw_real rw_car_signal_variance(const rw_car_signals *signals, int index) {
    return signals->each[index].variance + rw_square(signals->limits[index].least_noise);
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

/* White noise has a sixth of the variance of its second differences, which motion barely enters. */
static void believe(rw_car_signal *held, rw_real value, rw_real step_s) {
    const rw_real change = held->age_s == 0 ? value - held->value : RW_NAN;
    const rw_real variance = rw_square(change - held->change) / 6;
    if (!isnan(variance)) {
        held->variance_span_s = rw_min(held->variance_span_s, NOISE_MEMORY_S) + step_s;
        held->variance += (variance - held->variance) * step_s / held->variance_span_s;
    }
    held->value = value;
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
                              SPIKE_SIGMAS * rw_sqrt(rw_car_signal_variance(signals, index));
    const bool spike = possible && held->age_s + step_s / 2 < rw_max(LONGEST_SPIKE_S, step_s) &&
                       rw_abs(value - held->value) > most_step;
    if (possible && !spike) believe(held, value, step_s);
    else held->age_s = rw_car_later(signals, held->age_s);
    return spike || (!possible && !isnan(value));
}

unsigned rw_car_signals_take(rw_car_signals *signals, const rw_real *sample, rw_real *believed) {
    unsigned spikes = 0;
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) {
        spikes += screen(signals, i, sample[i]);
        believed[i] = signals->each[i].age_s == 0 ? sample[i] : RW_NAN;
    }
    const bool standing = rw_car_signal_is_fresh(signals, RW_SIDESLIP_SPEED) &&
                          rw_abs(signals->each[RW_SIDESLIP_SPEED].value) < STANDSTILL_M_S;
    signals->standing_s = standing ? rw_car_later(signals, signals->standing_s) : 0;
    return spikes;
}
