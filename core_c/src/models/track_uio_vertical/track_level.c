#include "ridewatch/track_level.h"

#include "level_drift.h"
#include "level_join.h"

enum { BOGIES = RW_LEVEL_BOGIES, COORDINATES = RW_LEVEL_COORDINATES, SPEED = 0, MOST_KNOT_SAMPLES = 100000 };

/* 50 g, or faster than any train: a corrupt sample, which integrators would remember for minutes. */
static const rw_real IMPOSSIBLE_READING = 500, IMPOSSIBLE_M_S = 170;
/* Less is taken for the speed sensor's noise, and moves the odometer no further. */
static const rw_real STANDSTILL_M_S = (rw_real)0.1;
/* Braking at 1 m/s2 while the speed is held for this long puts the place out by 2 m. */
static const rw_real LONGEST_SPEED_GAP_S = 2;
/* Of a bogie's real acceleration, which is the error while it goes unmeasured; in (m/s2)^2 s. */
static const rw_real UNMEASURED_DENSITY = (rw_real)1e-2;
/* These bound the work of one sample. */
static const rw_real LEAST_APART_M = 1, LEAST_RATE_HZ = 10;
static const rw_real ROOT_TWO = (rw_real)1.41421356237309504880;
/* An accelerometer is used once its offset has been averaged over some periods of the car's bounce. After a
 * gap the observer's errors fade with that mode, and then the drift's cubic needs two sound knots. */
enum { OFFSET_KNOTS = 8, SETTLING_KNOTS = 6, VALID_KNOTS = SETTLING_KNOTS + 2 };

typedef struct channel {
    size_t gap, averaged; /* Samples lost in a row, and samples in the offset. */
    rw_real offset;
} channel;

/* A sample that waits for its drift. The rises are since its span began, and NaN if it is not valid. */
typedef struct waiting {
    rw_real travel_m, risen_m[BOGIES]; /* The travel is negative in reverse. */
} waiting;

typedef struct bogie {
    rw_real height_m, rate_m_s; /* The observer's height, and the rate that its high-pass has removed. */
    rw_real risen_m, noise_density;
    rw_drift drift;
} bogie;

struct rw_track_level {
    const rw_track_level_design *design;
    rw_fixed_gain *integrators, *observer;
    channel *channels;
    rw_real *readings, *signals; /* The latest rows of readings, newest first; the sensors' accelerations. */
    waiting *queue;
    size_t delayed, next; /* Rows of readings so far, and the place in the queue. */
    size_t speed_age, unbroken;
    rw_real speed_m_s, span_travel_m;
    bool reverse, joined_in_reverse;
    double path_m, furthest_m; /* In float, steps would be rounded away within an hour. */
    bogie bogies[BOGIES];
    rw_join join;
};

static size_t reading_rows(const rw_track_level_design *d) { return d->bridge_samples + 3; }
static size_t queue_length(const rw_track_level_design *d) { return RW_LEVEL_LAG_KNOTS * d->knot_samples; }

static bool is_plausible(const rw_track_level_design *d) {
    const rw_design *in = &d->integrators, *observer = &d->observer;
    return d->ahead_m[0][0] - d->ahead_m[0][1] >= LEAST_APART_M &&
           d->ahead_m[1][1] - d->ahead_m[1][0] >= LEAST_APART_M && d->rate_hz >= LEAST_RATE_HZ &&
           isfinite(d->rate_hz) && d->cutoff_rad_s >= 0 && d->sensors > 0 && d->sensors <= RW_MAX_DIMENSION &&
           d->knot_samples > 0 && d->knot_samples <= MOST_KNOT_SAMPLES &&
           d->bridge_samples <= d->knot_samples && d->is_gyro && d->weights && d->noise_density &&
           in->inputs == COORDINATES && !in->measurements && in->outputs == COORDINATES &&
           !in->schedule.points && !observer->inputs && observer->measurements == COORDINATES &&
           observer->outputs == BOGIES && observer->schedule.points > 0;
}

/* Without memory in the arena it only counts. */
static rw_status lay_out(const rw_track_level_design *d, rw_arena *arena, rw_track_level **monitor) {
    size_t integrator_bytes, observer_bytes;
    if (!d || !is_plausible(d) || rw_fixed_gain_size(&d->integrators, &integrator_bytes) != RW_OK ||
        rw_fixed_gain_size(&d->observer, &observer_bytes) != RW_OK)
        return RW_BAD_ARGUMENT;
    rw_track_level *m = rw_arena_take(arena, sizeof *m);
    channel *channels = rw_arena_take(arena, (1 + d->sensors) * sizeof *channels);
    rw_real *readings = rw_arena_take(arena, reading_rows(d) * (1 + d->sensors) * sizeof *readings);
    rw_real *signals = rw_arena_take(arena, d->sensors * sizeof *signals);
    waiting *queue = rw_arena_take(arena, queue_length(d) * sizeof *queue);
    void *integrators = rw_arena_take(arena, integrator_bytes);
    void *observer = rw_arena_take(arena, observer_bytes);
    if (!m) return RW_OK;
    m->design = d;
    m->channels = channels;
    m->readings = readings;
    m->signals = signals;
    m->queue = queue;
    *monitor = m;
    const rw_status status =
        rw_fixed_gain_init(integrators, integrator_bytes, &d->integrators, RW_KERNELS_BEST, &m->integrators);
    if (status != RW_OK) return status;
    return rw_fixed_gain_init(observer, observer_bytes, &d->observer, RW_KERNELS_BEST, &m->observer);
}

rw_status rw_track_level_size(const rw_track_level_design *design, size_t *bytes) {
    rw_arena arena = {0};
    if (!bytes || lay_out(design, &arena, NULL) != RW_OK) return RW_BAD_ARGUMENT;
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

/* Gives up the levels that wait, but not their places. */
static void start_drift(rw_track_level *m) {
    for (size_t i = 0; i < queue_length(m->design); i++) rw_fill(m->queue[i].risen_m, RW_NAN, BOGIES);
    for (bogie *b = m->bogies; b < m->bogies + BOGIES; b++) {
        b->rate_m_s = b->risen_m = 0;
        rw_drift_start(&b->drift);
    }
    m->unbroken = 0;
}

rw_status rw_track_level_init(void *memory, size_t bytes, const rw_track_level_design *design,
                              rw_track_level **monitor) {
    size_t needed;
    if (!monitor || rw_track_level_size(design, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    rw_arena arena;
    rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status == RW_OK) status = lay_out(design, &arena, monitor);
    if (status != RW_OK) return status;
    rw_track_level *m = *monitor;
    rw_fill(m->readings, RW_NAN, reading_rows(design) * (1 + design->sensors));
    for (size_t i = 0; i < queue_length(design); i++) m->queue[i].travel_m = RW_NAN;
    m->speed_age = SIZE_MAX;
    start_drift(m);
    return RW_OK;
}

/* Takes the newest readings in, and draws a line through any short gap that they end. */
static void bridge(rw_track_level *m, const rw_real *sample) {
    const rw_track_level_design *d = m->design;
    const size_t width = 1 + d->sensors;
    for (size_t i = reading_rows(d) * width; i-- > width;) m->readings[i] = m->readings[i - width];
    for (size_t i = 0; i < width; i++) {
        rw_real *column = m->readings + i;
        size_t *gap = &m->channels[i].gap;
        const bool possible = rw_abs(sample[i]) < (i == SPEED ? IMPOSSIBLE_M_S : IMPOSSIBLE_READING);
        *column = possible ? sample[i] : RW_NAN;
        for (size_t k = 1; possible && *gap <= d->bridge_samples && k <= *gap; k++)
            column[k * width] =
                *column + (column[(*gap + 1) * width] - *column) * (rw_real)k / (rw_real)(*gap + 1);
        *gap = possible ? 0 : *gap + (*gap <= d->bridge_samples);
    }
}

/* NaN until the offset is known. The taper keeps the body's own motion out of the mean. */
static rw_real without_offset(channel *c, rw_real value, size_t window) {
    if (c->averaged == window) return value - c->offset;
    if (isnan(value)) {
        c->averaged = 0;
        c->offset = 0;
    } else {
        const rw_real angle = 2 * RW_PI * (rw_real)++c->averaged / (rw_real)(window + 1);
        c->offset += value * (1 - rw_cos(angle)) / (rw_real)(window + 1);
    }
    return RW_NAN;
}

/* The coordinates' accelerations at `row`. Gives the bogies' noise densities, or NULL if it cannot tell. */
static const rw_real *accelerate(rw_track_level *m, const rw_real *row, rw_real accelerations[COORDINATES]) {
    const rw_track_level_design *d = m->design;
    const rw_real *newer = row - (1 + d->sensors), *older = row + (1 + d->sensors);
    size_t lost = 0, choice = d->sensors;
    for (size_t i = 0; i < d->sensors; i++) {
        m->signals[i] = d->is_gyro[i]
                            ? (newer[1 + i] - older[1 + i]) * d->rate_hz / 2
                            : without_offset(&m->channels[1 + i], row[1 + i], OFFSET_KNOTS * d->knot_samples);
        if (!isnan(m->signals[i])) continue;
        m->signals[i] = 0;
        choice = i;
        lost++;
    }
    const rw_real *density = d->noise_density + choice * BOGIES;
    const bool enough = lost <= 1 && !isnan(*density);
    for (size_t i = 0; i < COORDINATES; i++)
        accelerations[i] =
            enough ? rw_dot(d->weights + (choice * COORDINATES + i) * d->sensors, m->signals, d->sensors) : 0;
    return enough ? density : NULL;
}

/* Gives the way gone since the last sample. A stale speed or a turn back breaks the level. */
static rw_real travel(rw_track_level *m, rw_real measured_m_s) {
    const rw_real before_m_s = m->speed_m_s, rate_hz = m->design->rate_hz;
    const bool was_reverse = m->reverse, first = m->delayed == m->design->bridge_samples + 1;
    if (isnan(measured_m_s)) {
        m->speed_age += m->speed_age < SIZE_MAX;
    } else {
        m->speed_age = 0;
        m->speed_m_s = rw_abs(measured_m_s) < STANDSTILL_M_S ? 0 : rw_abs(measured_m_s);
        if (m->speed_m_s > 0) m->reverse = measured_m_s < 0;
    }
    if (m->reverse != was_reverse || (rw_real)m->speed_age > LONGEST_SPEED_GAP_S * rate_hz) m->unbroken = 0;
    m->delayed += first;
    return first ? 0 : (before_m_s + m->speed_m_s) / (2 * rate_hz);
}

static bool observe(rw_track_level *m, const rw_real accelerations[COORDINATES], rw_real heights_m[BOGIES]) {
    const rw_schedule *schedule = &m->design->observer.schedule;
    /* The two directions' gains must never be blended with each other. */
    const rw_real at = rw_max(m->speed_m_s, schedule->grid[schedule->points / 2]) * (m->reverse ? -1 : 1);
    rw_real velocities[COORDINATES];
    rw_fixed_gain_run(m->integrators, &(rw_block){.samples = 1, .u = accelerations, .outputs = velocities});
    const rw_block block = {.samples = 1, .y = velocities, .at = &at, .outputs = heights_m};
    return rw_fixed_gain_run(m->observer, &block) == RW_OK;
}

/* Undoes the integrators' high-pass, up to a parabola in time that is taken for drift. */
static void rise(bogie *b, rw_real height_m, rw_real cutoff_rad_s, rw_real step_s) {
    const rw_real mean_m = (height_m + b->height_m) / 2;
    const rw_real gained_m_s = rw_square(cutoff_rad_s) * mean_m * step_s;
    b->risen_m +=
        height_m - b->height_m + (ROOT_TWO * cutoff_rad_s * mean_m + b->rate_m_s + gained_m_s / 2) * step_s;
    b->rate_m_s += gained_m_s;
    b->height_m = height_m;
}

static bool end_span(rw_track_level *m) {
    const rw_real knot_s = (rw_real)m->design->knot_samples / m->design->rate_hz;
    bool sound = true;
    for (bogie *b = m->bogies; b < m->bogies + BOGIES; b++) {
        sound &= rw_drift_add(&b->drift, knot_s, m->span_travel_m, b->risen_m, b->noise_density);
        b->rate_m_s -= b->drift.rate_taken_m_s;
        b->risen_m = b->noise_density = 0;
    }
    m->span_travel_m = 0;
    return sound;
}

static rw_passing passing(const rw_track_level *m, const waiting *oldest, size_t which) {
    rw_passing found = {0};
    if (isnan(oldest->risen_m[which])) return found;
    const size_t knot_samples = m->design->knot_samples;
    const rw_real share = (rw_real)(m->next % knot_samples + 1) / (rw_real)knot_samples;
    found.level_m =
        rw_drift_level(&m->bogies[which].drift, share, oldest->risen_m[which], &found.variance_m2);
    /* In any band of wavelengths, the variance of twice-integrated noise falls with the cube of the speed. */
    found.weight = rw_square(oldest->travel_m) * rw_abs(oldest->travel_m);
    return found;
}

static void report(rw_track_level *m, const waiting *oldest, rw_real *row) {
    if (isnan(oldest->travel_m)) return;
    const bool reverse = signbit(oldest->travel_m) != 0;
    if (reverse != m->joined_in_reverse) rw_join_start(&m->join);
    m->joined_in_reverse = reverse;
    const size_t leading = reverse, trailing = !reverse;
    const rw_real *ahead_m = m->design->ahead_m[reverse], travel_m = rw_abs(oldest->travel_m);
    m->path_m += (double)travel_m;
    const double place_m = m->path_m + (double)ahead_m[trailing];
    if (travel_m > 0) {
        const rw_passing joined = rw_join_add(&m->join, ahead_m[leading] - ahead_m[trailing], travel_m,
                                              passing(m, oldest, leading), passing(m, oldest, trailing));
        if (joined.weight > 0 && place_m > m->furthest_m) {
            row[RW_LEVEL_MM] = 1000 * joined.level_m;
            row[RW_LEVEL_SIGMA_MM] = 1000 * rw_sqrt(rw_abs(joined.variance_m2));
        }
    }
    if (place_m > m->furthest_m) m->furthest_m = place_m;
    row[RW_LEVEL_DISTANCE_M] = (rw_real)m->furthest_m;
}

static bool step(rw_track_level *m, const rw_real *sample, rw_real *estimates) {
    const rw_track_level_design *d = m->design;
    rw_fill(estimates, RW_NAN, RW_LEVEL_COLUMNS);
    bridge(m, sample);
    if (m->delayed <= d->bridge_samples) {
        m->delayed++;
        return true;
    }
    waiting *slot = &m->queue[m->next];
    report(m, slot, estimates);

    /* The newest row whose neighbours are past all bridging. */
    const rw_real *row = m->readings + (d->bridge_samples + 1) * (1 + d->sensors);
    rw_real accelerations[COORDINATES], heights_m[BOGIES];
    const rw_real *density = accelerate(m, row, accelerations);
    m->unbroken = density ? m->unbroken + (m->unbroken <= VALID_KNOTS * d->knot_samples) : 0;
    const rw_real travel_m = travel(m, row[SPEED]);
    bool sound = observe(m, accelerations, heights_m);
    const bool settled = m->unbroken > SETTLING_KNOTS * d->knot_samples;
    const bool valid = m->unbroken > VALID_KNOTS * d->knot_samples && m->speed_m_s >= d->least_speed_m_s &&
                       m->speed_m_s <= d->top_speed_m_s;
    slot->travel_m = m->reverse ? -travel_m : travel_m;
    m->span_travel_m += travel_m;
    for (size_t i = 0; i < BOGIES; i++) {
        bogie *b = &m->bogies[i];
        rise(b, sound ? heights_m[i] : 0, d->cutoff_rad_s, 1 / d->rate_hz);
        b->noise_density = rw_max(b->noise_density, settled ? density[i] : UNMEASURED_DENSITY);
        slot->risen_m[i] = valid ? b->risen_m : RW_NAN;
    }
    m->next = (m->next + 1) % queue_length(d);
    if (m->next % d->knot_samples == 0) sound &= end_span(m);
    if (!sound) start_drift(m);
    return sound;
}

rw_status rw_track_level_run(rw_track_level *m, size_t samples, const rw_real *signals, rw_real *estimates) {
    if (!m || (samples && (!signals || !estimates))) return RW_BAD_ARGUMENT;
    bool sound = true;
    for (size_t i = 0; i < samples; i++)
        sound &= step(m, signals + i * (1 + m->design->sensors), estimates + i * RW_LEVEL_COLUMNS);
    return sound ? RW_OK : RW_RECOVERED;
}
