#include "level_sensors.h"

#include "ridewatch/odometer.h"

enum { BOGIES = RW_LEVEL_BOGIES, COORDINATES = RW_LEVEL_COORDINATES, CAR = 2 * BOGIES, SPEED = 0 };

/* 50 g: a corrupt sample, which integrators would remember for minutes. */
static const rw_real IMPOSSIBLE_READING = 500;
/* So slow that following the offsets shifts no phase that matters: 0.1 degree at 0.15 Hz. */
static const rw_real OFFSET_TIME_CONSTANT_S = 600;
/* A smaller share of a variance is rounding. */
static const rw_real NEGLIGIBLE = (rw_real)1e-5;

/* How far to each side of a gap its bridge is tried out. */
static size_t reach(const rw_track_level_design *d, size_t gap) { return d->around_samples + gap; }

size_t rw_level_sensors_lag(const rw_track_level_design *d) {
    return d->bridge_samples + 1 + reach(d, d->bridge_samples);
}

static size_t rows(const rw_track_level_design *d) {
    return rw_level_sensors_lag(d) + reach(d, d->bridge_samples) + 1;
}

rw_level_sensors rw_level_sensors_lay_out(const rw_track_level_design *d, rw_arena *arena) {
    rw_level_sensors s = {.design = d};
    s.channels = rw_arena_take(arena, (1 + d->sensors) * sizeof *s.channels);
    s.readings = rw_arena_take(arena, rows(d) * (1 + d->sensors) * sizeof *s.readings);
    s.weights = rw_arena_take(arena, COORDINATES * d->sensors * sizeof *s.weights);
    s.residuals = rw_arena_take(arena, d->sensors * d->sensors * sizeof *s.residuals);
    return s;
}

/* Takes one sensor out of the least squares: what the others predict of it stands in for it. */
static void leave_out(rw_level_sensors *s, size_t lost) {
    const size_t count = s->design->sensors;
    const rw_real *own = s->residuals + lost * count, redundancy = own[lost];
    for (size_t i = 0; i < COORDINATES; i++) {
        rw_real *row = s->weights + i * count;
        const rw_real weight = row[lost];
        if (redundancy < NEGLIGIBLE)
            s->unknown[i] |= rw_square(weight) > NEGLIGIBLE * rw_dot(row, row, count);
        else
            for (size_t k = 0; k < count; k++) row[k] -= weight / redundancy * own[k];
    }
    for (size_t i = lost + 1; i < count && redundancy >= NEGLIGIBLE; i++) {
        rw_real *row = s->residuals + i * count;
        const rw_real share = row[lost] / redundancy;
        for (size_t k = 0; k < count; k++) row[k] -= share * own[k];
    }
}

static void weigh(rw_level_sensors *s) {
    const rw_track_level_design *d = s->design;
    rw_copy(s->weights, d->fit.weights, COORDINATES * d->sensors);
    rw_copy(s->residuals, d->fit.residuals, d->sensors * d->sensors);
    for (size_t i = 0; i < COORDINATES; i++) s->unknown[i] = false;
    for (size_t i = 0; i < d->sensors; i++)
        if (s->channels[1 + i].lost) leave_out(s, i);
    for (size_t i = 0; i < COORDINATES; i++) {
        rw_real *row = s->weights + i * d->sensors;
        if (i < CAR && i % 2 == 0) s->density[i / 2] = rw_dot(row, row, d->sensors) / d->rate_hz;
        for (size_t k = 0; k < d->sensors; k++) row[k] /= d->fit.noise_rms[k];
    }
}

void rw_level_sensors_start(rw_level_sensors *s) {
    const size_t width = 1 + s->design->sensors;
    rw_fill(s->readings, RW_NAN, rows(s->design) * width);
    for (size_t i = 0; i < width; i++) s->channels[i] = (rw_level_channel){.value = RW_NAN, .newer = RW_NAN};
    weigh(s);
}

static rw_real reading(const rw_level_sensors *s, size_t column, size_t age) {
    const size_t count = rows(s->design);
    return s->readings[(s->newest + count - age) % count * (1 + s->design->sensors) + column];
}

/* Whether a line across as many samples gets their sum about right, everywhere near the gap. `first` is
 * the age of its first sample. */
static bool is_harmless(const rw_level_sensors *s, size_t column, size_t first, size_t gap) {
    const rw_track_level_design *d = s->design;
    /* A gyro's gap costs a little angle, but no rate that would grow into a drift. */
    if (column == SPEED || d->is_gyro[column - 1]) return true;
    rw_real worst = RW_NAN;
    for (size_t age = first + 1 - gap - reach(d, gap); age + gap < first + reach(d, gap); age++) {
        rw_real error = -(rw_real)gap * (reading(s, column, age) + reading(s, column, age + gap + 1)) / 2;
        for (size_t k = 1; k <= gap; k++) error += reading(s, column, age + k);
        worst = rw_max(worst, rw_abs(error));
    }
    return worst <= d->most_bridging_error_m_s * d->rate_hz;
}

static void advance(rw_level_sensors *s, size_t column) {
    rw_level_channel *c = &s->channels[column];
    const size_t age = rw_level_sensors_lag(s->design) - 1;
    c->older = c->value;
    c->value = c->newer;
    c->newer = reading(s, column, age);
    if (isnan(c->newer) && !c->bridged && !isnan(c->value)) {
        size_t gap = 1;
        while (gap <= s->design->bridge_samples && isnan(reading(s, column, age - gap))) gap++;
        if (gap > s->design->bridge_samples || !is_harmless(s, column, age, gap)) return;
        c->bridged = gap;
        c->slope = (reading(s, column, age - gap) - c->value) / (rw_real)(gap + 1);
    }
    if (!c->bridged) return;
    c->newer = c->value + c->slope;
    c->bridged--;
}

/* A line through the integral so far holds both the offset and the unknown first velocity. Gives the change
 * of what it leaves, so that the integrators start with neither. */
static rw_real detrended(rw_level_start *s, rw_real reading, rw_real count) {
    const rw_real before = s->residual;
    s->integral += reading;
    s->sum += s->integral;
    s->moment += count * s->integral;
    s->residual = s->integral - (6 * s->moment / (count + 1) - 2 * s->sum) / count;
    return s->residual - before;
}

/* The taper keeps the body's own motion out of the offset. Until that is known a trend line stands in, but
 * only for a sensor that began within a knot of the level, which is still settling then. */
static rw_real without_offset(rw_level_channel *c, const rw_track_level_design *d, size_t unbroken) {
    const size_t window = LEVEL_SETTLING_KNOTS * d->knot_samples;
    if (isnan(c->value)) {
        if (c->averaged < window) c->averaged = 0;
        return RW_NAN;
    }
    if (!c->averaged) {
        c->offset = c->value;
        c->creep = 0;
        c->start = (rw_level_start){0};
    }
    const rw_real change = c->value - c->offset;
    if (c->averaged == window) {
        c->creep += (change - c->creep) / (OFFSET_TIME_CONSTANT_S * d->rate_hz);
        return change - c->creep;
    }
    const rw_real count = (rw_real)++c->averaged, span = (rw_real)(window + 1);
    c->creep += change * (1 - rw_cos(2 * RW_PI * count / span)) / span;
    const rw_real stand_in = detrended(&c->start, change, count);
    return c->averaged + d->knot_samples > unbroken ? stand_in : RW_NAN;
}

static void take_in(rw_level_sensors *s, const rw_real *sample) {
    const rw_track_level_design *d = s->design;
    s->newest = (s->newest + 1) % rows(d);
    rw_real *row = s->readings + s->newest * (1 + d->sensors);
    for (size_t i = 0; i <= d->sensors; i++) {
        const rw_real limit = i == SPEED ? RW_IMPOSSIBLE_M_S : IMPOSSIBLE_READING;
        row[i] = rw_abs(sample[i]) < limit ? sample[i] : RW_NAN;
        advance(s, i);
    }
}

rw_level_motion rw_level_sensors_add(rw_level_sensors *s, const rw_real *sample, size_t unbroken) {
    const rw_track_level_design *d = s->design;
    take_in(s, sample);
    bool changed = false;
    for (size_t i = 0; i < d->sensors; i++) {
        rw_level_channel *c = &s->channels[1 + i];
        c->signal = d->is_gyro[i] ? (c->newer - c->older) * d->rate_hz / 2 : without_offset(c, d, unbroken);
        const bool lost = isnan(c->signal);
        changed |= lost != c->lost;
        c->lost = lost;
    }
    if (changed) weigh(s);

    rw_level_motion motion = {.speed_m_s = s->channels[SPEED].value, .density = s->density};
    for (size_t i = 0; i < COORDINATES; i++) {
        if (s->unknown[i] && i < CAR) motion.density = NULL;
        if (s->unknown[i] && i >= CAR) motion.car_lost = true;
        for (size_t k = 0; k < d->sensors && !s->unknown[i]; k++)
            if (!s->channels[1 + k].lost)
                motion.accelerations[i] += s->weights[i * d->sensors + k] * s->channels[1 + k].signal;
    }
    return motion;
}
