#include "ridewatch/calibration.h"

#include "models/real_math.h"

enum { REACH = RW_DELAY_REACH, TAPS = RW_DELAY_TAPS };

/* Of the rate. Up to a quarter of the rate, a delay is then undone to 0.1 %. */
static const rw_real PASS_BAND = (rw_real)0.3;
/* Over the signal's power. The larger keeps the taps small where they must extrapolate. */
static const rw_real NOISE = (rw_real)1e-8, NOISE_NEAR_GAPS = (rw_real)1e-3;

/* Of a signal whose spectrum is flat in the pass band. */
static rw_real correlation(rw_real samples_apart) {
    const rw_real angle = 2 * RW_PI * PASS_BAND * samples_apart;
    return angle == 0 ? 1 : rw_sin(angle) / angle;
}

/* The least-squares taps at rising `lags` that sum to 1, by Gauss-Jordan on the normal equations. */
static void fit_taps(rw_real fraction, const int *lags, int count, rw_real noise, rw_real *taps) {
    enum { FREE = TAPS, CONSTANT, COLUMNS };
    rw_real system[TAPS][COLUMNS] = {{0}}, by_lag[TAPS], free_sum = 0, constant_sum = 0;
    for (int i = 0; i < TAPS; i++) by_lag[i] = correlation((rw_real)i) + (i ? 0 : noise);
    for (int i = 0; i < count; i++) {
        for (int j = 0; j <= i; j++) system[i][j] = system[j][i] = by_lag[lags[i] - lags[j]];
        system[i][FREE] = correlation((rw_real)lags[i] - fraction);
        system[i][CONSTANT] = 1;
    }
    for (int pivot = 0; pivot < count; pivot++)
        for (int i = 0; i < count; i++) {
            const rw_real share = i == pivot ? 0 : system[i][pivot] / system[pivot][pivot];
            for (int j = pivot; j < COLUMNS; j++) system[i][j] -= share * system[pivot][j];
        }
    for (int i = 0; i < count; i++) {
        free_sum += system[i][FREE] /= system[i][i];
        constant_sum += system[i][CONSTANT] /= system[i][i];
    }
    for (int i = 0; i < count; i++)
        taps[i] = system[i][FREE] + system[i][CONSTANT] * (1 - free_sum) / constant_sum;
}

void rw_delay_taps(rw_real fraction, rw_real taps[TAPS]) {
    int lags[TAPS];
    for (int i = 0; i < TAPS; i++) lags[i] = i - REACH;
    fit_taps(fraction, lags, TAPS, NOISE, taps);
}

static size_t row_count(const rw_calibration_design *d) { return d->behind + 1 + d->latency; }

static bool is_delayed(const rw_calibration_design *d, size_t i) {
    return d->whole_delays[i] != 0 || d->fractions[i] != 0;
}

size_t rw_calibration_reals(const rw_calibration_design *d) {
    return row_count(d) * d->channels + d->speed.span_samples;
}

rw_status rw_calibration_init(rw_calibration *c, const rw_calibration_design *d, rw_real *room,
                              size_t reals) {
    if (!c || !d || !room || !d->gains || !d->whole_delays || !d->fractions || !d->taps ||
        d->speed.channel >= d->channels)
        return RW_BAD_ARGUMENT;
    for (size_t i = 0; i < d->channels; i++)
        if (is_delayed(d, i) && !(REACH - d->whole_delays[i] <= (rw_real)d->behind &&
                                  REACH + d->whole_delays[i] <= (rw_real)d->latency))
            return RW_BAD_ARGUMENT;
    if (reals < rw_calibration_reals(d)) return RW_TOO_LITTLE_MEMORY;
    rw_fill(room, RW_NAN, reals);
    *c = (rw_calibration){.design = d, .rows = room, .speeds_m_s = room + row_count(d) * d->channels};
    return RW_OK;
}

static rw_real present_speed(rw_calibration *c, rw_real late_m_s) {
    const rw_calibration_design *d = c->design;
    const rw_real change_m_s = late_m_s - c->speeds_m_s[c->oldest_speed];
    c->speeds_m_s[c->oldest_speed] = late_m_s;
    c->oldest_speed = (c->oldest_speed + 1) % d->speed.span_samples;
    const bool rolling = rw_abs(change_m_s) < d->speed.most_change_m_s;
    const rw_real present_m_s = late_m_s + (rolling ? d->speed.late_spans * change_m_s : 0);
    /* A vehicle that stops does not go on into reverse. */
    return present_m_s * late_m_s <= 0 ? 0 : present_m_s;
}

/* Counted from the oldest. */
static rw_real *row_at(const rw_calibration *c, size_t index) {
    const size_t count = row_count(c->design), at = c->oldest_row + index;
    return c->rows + (at < count ? at : at - count) * c->design->channels;
}

static rw_real undelayed(const rw_calibration *c, size_t channel) {
    const rw_calibration_design *d = c->design;
    const size_t first = (size_t)((rw_real)d->behind + d->whole_delays[channel] - REACH);
    rw_real near[TAPS], taps[TAPS];
    for (size_t i = 0; i < TAPS; i++) near[i] = row_at(c, first + i)[channel];
    const rw_real sum = rw_dot(near, d->taps + channel * TAPS, TAPS);
    if (isfinite(sum)) return sum;
    if (!isfinite(near[REACH])) return RW_NAN;
    int lags[TAPS], count = 0;
    for (int i = 0; i < TAPS; i++) {
        if (!isfinite(near[i])) continue;
        near[count] = near[i];
        lags[count++] = i - REACH;
    }
    fit_taps(d->fractions[channel], lags, count, NOISE_NEAR_GAPS, taps);
    return rw_dot(near, taps, (size_t)count);
}

size_t rw_calibration_run(rw_calibration *c, size_t samples, rw_real *rows) {
    const rw_calibration_design *d = c->design;
    size_t given = 0;
    for (size_t sample = 0; sample < samples; sample++) {
        rw_real *newest = row_at(c, 0);
        c->oldest_row = (c->oldest_row + 1) % row_count(d);
        for (size_t i = 0; i < d->channels; i++) newest[i] = rows[sample * d->channels + i] / d->gains[i];
        if (d->speed.span_samples) newest[d->speed.channel] = present_speed(c, newest[d->speed.channel]);
        if (c->waiting < d->latency) {
            c->waiting++;
            continue;
        }
        const rw_real *present = row_at(c, d->behind);
        rw_real *out = rows + given++ * d->channels;
        for (size_t i = 0; i < d->channels; i++) out[i] = is_delayed(d, i) ? undelayed(c, i) : present[i];
    }
    return given;
}
