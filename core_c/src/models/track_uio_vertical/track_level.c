#include "ridewatch/track_level.h"

#include "level_drift.h"
#include "level_join.h"
#include "level_sensors.h"
#include "ridewatch/odometer.h"

enum { BOGIES = RW_LEVEL_BOGIES, COORDINATES = RW_LEVEL_COORDINATES, MOST_KNOT_SAMPLES = 100000 };

/* Of a bogie's real acceleration, which is the error while it goes unmeasured; in (m/s2)^2 s. */
static const rw_real UNMEASURED_DENSITY = (rw_real)1e-2;
/* Keeps the weight of a design without noise finite. */
static const rw_real LEAST_DENSITY = (rw_real)1e-15;
/* These bound the work of one sample. */
static const rw_real LEAST_APART_M = 1, LEAST_RATE_HZ = 10;
static const rw_real ROOT_TWO = (rw_real)1.41421356237309504880;
/* The car's integrals are trusted again once the high-pass has forgotten what they missed: after so many
 * radians of its cutoff. */
static const rw_real CAR_SETTLING_RAD = 6;
/* The drift's cubic needs two sound knots. */
enum { VALID_KNOTS = LEVEL_SETTLING_KNOTS + 2 };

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
    rw_fixed_gain *integrators, *with_car, *without_car, *observer; /* The last is the one in use. */
    rw_level_sensors sensors;
    waiting *queue;
    size_t delayed, next; /* Rows of readings so far, and the place in the queue. */
    size_t unbroken;
    rw_odometer odometer;
    rw_real span_travel_m, car_wait_rad;
    bool joined_in_reverse;
    double path_m, furthest_m; /* In float, steps would be rounded away within an hour. */
    bogie bogies[BOGIES];
    rw_join join;
    rw_level_estimate latest;
};

static const rw_level_estimate UNKNOWN = {NAN, NAN, NAN, NAN, NAN, NAN, {NAN, NAN, NAN}};

static size_t queue_length(const rw_track_level_design *d) { return RW_LEVEL_LAG_KNOTS * d->knot_samples; }

static bool is_observer(const rw_design *observer) {
    return !observer->inputs && observer->measurements == COORDINATES && observer->outputs == BOGIES &&
           observer->schedule.points > 0;
}

static bool is_plausible(const rw_track_level_design *d) {
    const rw_design *in = &d->integrators, *spare = &d->observer_without_car;
    const bool weighed = d->fit.noise_rms && d->fit.weights && d->fit.residuals;
    return d->ahead_m[0][0] - d->ahead_m[0][1] >= LEAST_APART_M &&
           d->ahead_m[1][1] - d->ahead_m[1][0] >= LEAST_APART_M && d->rate_hz >= LEAST_RATE_HZ &&
           isfinite(d->rate_hz) && d->cutoff_rad_s >= 0 && d->sensors > 0 && d->sensors <= RW_MAX_DIMENSION &&
           d->knot_samples > 0 && d->knot_samples <= MOST_KNOT_SAMPLES &&
           d->bridge_samples <= d->knot_samples && d->around_samples <= 2 * d->bridge_samples + 2 &&
           d->is_gyro && weighed && in->inputs == COORDINATES && !in->measurements &&
           in->outputs == COORDINATES && !in->schedule.points && is_observer(&d->observer) &&
           (!spare->states || (spare->states == d->observer.states && is_observer(spare)));
}

/* Without memory in the arena it only counts. */
static rw_status take_filter(const rw_design *design, rw_arena *arena, rw_fixed_gain **filter) {
    size_t bytes;
    if (rw_fixed_gain_size(design, &bytes) != RW_OK) return RW_BAD_ARGUMENT;
    void *memory = rw_arena_take(arena, bytes);
    return memory ? rw_fixed_gain_init(memory, bytes, design, RW_KERNELS_BEST, filter) : RW_OK;
}

static rw_status lay_out(const rw_track_level_design *d, rw_arena *arena, rw_track_level **monitor) {
    if (!d || !is_plausible(d)) return RW_BAD_ARGUMENT;
    rw_track_level *m = rw_arena_take(arena, sizeof *m);
    const rw_level_sensors sensors = rw_level_sensors_lay_out(d, arena);
    waiting *queue = rw_arena_take(arena, queue_length(d) * sizeof *queue);
    rw_fixed_gain *integrators = NULL, *with_car = NULL, *without_car = NULL;
    rw_status status = take_filter(&d->integrators, arena, &integrators);
    if (status == RW_OK) status = take_filter(&d->observer, arena, &with_car);
    if (status == RW_OK && d->observer_without_car.states)
        status = take_filter(&d->observer_without_car, arena, &without_car);
    if (!m || status != RW_OK) return status;
    m->design = d;
    m->sensors = sensors;
    m->queue = queue;
    m->integrators = integrators;
    m->observer = m->with_car = with_car;
    m->without_car = without_car;
    *monitor = m;
    return RW_OK;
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
    rw_level_sensors_start(&m->sensors);
    for (size_t i = 0; i < queue_length(design); i++) m->queue[i].travel_m = RW_NAN;
    m->latest = UNKNOWN;
    start_drift(m);
    return RW_OK;
}

/* Gives the distance run since the last sample. A stale speed or a reversal breaks the level. So does too
 * high a speed, so that flickering at the limit leaves no shreds. */
static rw_real travel(rw_track_level *m, rw_real measured_m_s) {
    rw_odometer *o = &m->odometer;
    const bool was_reverse = o->reverse;
    const rw_real travel_m = rw_odometer_advance(o, measured_m_s, m->design->rate_hz);
    if (o->reverse != was_reverse || !o->fresh_for || o->speed_m_s > m->design->top_speed_m_s)
        m->unbroken = 0;
    return travel_m;
}

static bool observe(rw_track_level *m, const rw_real accelerations[COORDINATES], rw_real heights_m[BOGIES]) {
    const rw_schedule *schedule = &m->design->observer.schedule;
    /* The two directions' gains must never be blended with each other. */
    const rw_real speed_m_s = rw_max(m->odometer.speed_m_s, schedule->grid[schedule->points / 2]);
    const rw_real at = m->odometer.reverse ? -speed_m_s : speed_m_s;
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
    const rw_drift *drift = &m->bogies[which].drift;
    const size_t knot_samples = m->design->knot_samples;
    const rw_real share = (rw_real)(m->next % knot_samples + 1) / (rw_real)knot_samples;
    found.level_m = rw_drift_level(drift, share, oldest->risen_m[which], &found.variance_m2);
    /* In any band of wavelengths, the variance of twice-integrated noise falls with the cube of the speed. */
    const rw_real speed_m_s = rw_abs(oldest->travel_m) * m->design->rate_hz;
    found.weight = rw_square(speed_m_s) * speed_m_s / rw_max(rw_drift_noise_density(drift), LEAST_DENSITY);
    found.cutoff_rad_m = rw_drift_cutoff_rad_m(rw_drift_wander(drift), speed_m_s);
    return found;
}

/* Each bogie has its own white noise, which is integrated twice. Both feel the same changes of offset. */
static void state_bands(const rw_track_level_design *d, const rw_passing *joined, rw_real *variance_mm2) {
    for (const rw_level_band *band = d->bands; band < d->bands + RW_LEVEL_BANDS; band++) {
        const rw_real longest_m_rad = band->longest_m / (2 * RW_PI);
        const rw_real noise_m2 = rw_square(longest_m_rad) * longest_m_rad / (3 * RW_PI * joined->weight);
        const rw_real drift_m2 = rw_drift_band_variance_m2(joined->cutoff_rad_m, band);
        *variance_mm2++ = rw_square(band->least_sigma_mm) + 1000000 * (noise_m2 + drift_m2);
    }
}

static void report(rw_track_level *m, const waiting *oldest, rw_level_estimate *estimate) {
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
            const rw_passing *front = &m->join.joined[reverse], *rear = &m->join.joined[!reverse];
            const bool both = front->weight > 0 && rear->weight > 0;
            estimate->level_mm = 1000 * joined.level_m;
            estimate->level_sigma_mm = 1000 * rw_sqrt(rw_abs(joined.variance_m2));
            estimate->apart_mm = both ? 1000 * (front->level_m - rear->level_m) : RW_NAN;
            state_bands(m->design, &joined, estimate->band_variance_mm2);
        }
    }
    if (place_m > m->furthest_m) m->furthest_m = place_m;
    estimate->distance_m = m->furthest_m;
    estimate->path_m = m->path_m;
    estimate->direction = reverse ? -1 : 1;
}

/* Changes to the observer that suits the car's sensors. False if there is none. */
static bool choose_observer(rw_track_level *m, bool car_lost) {
    const rw_track_level_design *d = m->design;
    /* Sensors never start at quite the same sample, and the level has yet to settle anyway. */
    if (m->unbroken < d->knot_samples && m->car_wait_rad == 0) return true;
    m->car_wait_rad = car_lost ? CAR_SETTLING_RAD : m->car_wait_rad - d->cutoff_rad_s / d->rate_hz;
    m->car_wait_rad = rw_max(m->car_wait_rad, 0);
    if (!m->without_car) return !car_lost;
    rw_fixed_gain *chosen = m->car_wait_rad > 0 ? m->without_car : m->with_car;
    rw_view from, to;
    if (chosen != m->observer && rw_fixed_gain_view(m->observer, &from) == RW_OK &&
        rw_fixed_gain_view(chosen, &to) == RW_OK)
        rw_copy(to.x, from.x, d->observer.states);
    m->observer = chosen;
    return true;
}

static bool step(rw_track_level *m, const rw_real *sample) {
    const rw_track_level_design *d = m->design;
    m->latest = UNKNOWN;
    const rw_level_motion motion = rw_level_sensors_add(&m->sensors, sample, m->unbroken);
    if (m->delayed < rw_level_sensors_lag(d)) {
        m->delayed++;
        return true;
    }
    waiting *slot = &m->queue[m->next];
    report(m, slot, &m->latest);

    const bool measured = motion.density && choose_observer(m, motion.car_lost);
    m->unbroken = measured ? m->unbroken + (m->unbroken <= VALID_KNOTS * d->knot_samples) : 0;
    const rw_real travel_m = travel(m, motion.speed_m_s);
    rw_real heights_m[BOGIES];
    bool sound = observe(m, motion.accelerations, heights_m);
    const bool settled = m->unbroken > LEVEL_SETTLING_KNOTS * d->knot_samples;
    const bool valid =
        m->unbroken > VALID_KNOTS * d->knot_samples && m->odometer.speed_m_s >= d->least_speed_m_s;
    slot->travel_m = m->odometer.reverse ? -travel_m : travel_m;
    m->span_travel_m += travel_m;
    for (size_t i = 0; i < BOGIES; i++) {
        bogie *b = &m->bogies[i];
        rise(b, sound ? heights_m[i] : 0, d->cutoff_rad_s, 1 / d->rate_hz);
        b->noise_density = rw_max(b->noise_density, settled ? motion.density[i] : UNMEASURED_DENSITY);
        slot->risen_m[i] = valid ? b->risen_m : RW_NAN;
    }
    m->next = (m->next + 1) % queue_length(d);
    if (m->next % d->knot_samples == 0) sound &= end_span(m);
    if (!sound) start_drift(m);
    return sound;
}

rw_status rw_track_level_estimate(rw_track_level *m, size_t samples, const rw_real *signals,
                                  rw_level_estimate *estimates) {
    if (!m || (samples && (!signals || !estimates))) return RW_BAD_ARGUMENT;
    bool sound = true;
    for (size_t i = 0; i < samples; i++) {
        sound &= step(m, signals + i * (1 + m->design->sensors));
        estimates[i] = m->latest;
    }
    return sound ? RW_OK : RW_RECOVERED;
}

rw_status rw_track_level_run(rw_track_level *m, size_t samples, const rw_real *signals, rw_real *estimates) {
    if (!m || (samples && (!signals || !estimates))) return RW_BAD_ARGUMENT;
    bool sound = true;
    for (size_t i = 0; i < samples; i++) {
        sound &= step(m, signals + i * (1 + m->design->sensors));
        rw_real *row = estimates + i * RW_LEVEL_COLUMNS;
        row[RW_LEVEL_DISTANCE_M] = (rw_real)m->latest.distance_m;
        row[RW_LEVEL_MM] = m->latest.level_mm;
        row[RW_LEVEL_SIGMA_MM] = m->latest.level_sigma_mm;
    }
    return sound ? RW_OK : RW_RECOVERED;
}

const rw_level_estimate *rw_track_level_latest(const rw_track_level *m) { return m ? &m->latest : NULL; }
