/* From readings to weighted accelerations, and from those to the figures of windows and periods. */
#include "ride_axes.h"

#define LEAST_KNOWN_PERCENT 90
#define PERCENTILE ((rw_real)0.95)
#define MEAN_COMFORT_FACTOR 6
#define SETTLING_S ((rw_real)1)
#define LONGEST_GAP_S ((rw_real)0.5)
#define STAND_IN_S ((rw_real)0.1)
#define IMPOSSIBLE_M_S2 ((rw_real)1e5)
#define HIGHEST_RATE_HZ ((rw_real)1e5)

typedef struct weighting_state {
    rw_real sections[RW_RIDE_SECTIONS][2], delayed[RW_RIDE_TAPS];
} weighting_state;

/* One axis of the sensor. All zero before its first reading. */
typedef struct sensor_axis {
    weighting_state horizontal, vertical;
    rw_real offset_m_s2;   /* The mean of its first second. Without it gravity would be a step. */
    rw_real stand_in_m_s2; /* A short mean of the rest, for a missing sample. */
    rw_real settled_s, gap_s;
} sensor_axis;

struct rw_ride {
    rw_ride_design design;
    rw_ride_axes axes;
    sensor_axis sensor[3];
    rw_ride_estimate latest;
    rw_real step_s, squares[3];
    uint32_t window_samples, filled, known[3], turns;
    bool turned;                                 /* In this window. */
    uint32_t windows, known_windows;             /* Of this period. */
    rw_real rising[3][RW_RIDE_WINDOWS_A_PERIOD]; /* Each axis's known windows, sorted. */
};

static rw_real weigh(const rw_ride_weighting *weighting, weighting_state *state, rw_real value) {
    for (size_t i = 0; i < RW_RIDE_SECTIONS; i++) {
        const rw_ride_section *section = &weighting->sections[i];
        rw_real *held = state->sections[i];
        const rw_real out = section->b[0] * value + held[0];
        held[0] += section->b[1] * value - section->a[0] * out + held[1];
        held[1] += section->b[2] * value - section->a[1] * out;
        if (rw_abs(held[0]) + rw_abs(held[1]) < RW_NEGLIGIBLE) held[0] = held[1] = 0;
        value = out;
    }
    for (size_t i = RW_RIDE_TAPS - 1; i; i--) state->delayed[i] = state->delayed[i - 1];
    state->delayed[0] = value;
    return rw_dot(weighting->taps, state->delayed, RW_RIDE_TAPS);
}

/* What enters the weightings. They run on through a short gap, and start again after a long one. */
static rw_real centred(sensor_axis *axis, rw_real reading_m_s2, bool known, rw_real step_s) {
    axis->gap_s = known ? 0 : axis->gap_s + step_s;
    if (axis->gap_s > LONGEST_GAP_S) *axis = (sensor_axis){0};
    if (!known) return axis->stand_in_m_s2;
    if (axis->settled_s < SETTLING_S) {
        axis->settled_s += step_s;
        axis->offset_m_s2 += step_s / axis->settled_s * (reading_m_s2 - axis->offset_m_s2);
    }
    const rw_real value = reading_m_s2 - axis->offset_m_s2;
    axis->stand_in_m_s2 += step_s / (STAND_IN_S + step_s) * (value - axis->stand_in_m_s2);
    if (rw_abs(axis->stand_in_m_s2) < RW_NEGLIGIBLE) axis->stand_in_m_s2 = 0;
    return value;
}

static void weigh_sample(rw_ride *ride, const rw_real reading_m_s2[3]) {
    bool known[3];
    for (size_t i = 0; i < 3; i++) known[i] = rw_abs(reading_m_s2[i]) < IMPOSSIBLE_M_S2;
    const bool whole = known[0] && known[1] && known[2];
    if (ride->design.finds_up && whole && rw_ride_axes_follow(&ride->axes, reading_m_s2, ride->step_s)) {
        for (size_t i = 0; i < 3; i++) ride->sensor[i] = (sensor_axis){0};
        ride->turns += !ride->turned;
        ride->turned = true;
    }
    rw_real horizontal[3], vertical[3];
    for (size_t i = 0; i < 3; i++) {
        sensor_axis *axis = &ride->sensor[i];
        const rw_real value = centred(axis, reading_m_s2[i], known[i], ride->step_s);
        horizontal[i] = weigh(&ride->design.horizontal, &axis->horizontal, value);
        vertical[i] = weigh(&ride->design.vertical, &axis->vertical, value);
    }
    for (size_t i = 0; i < 3; i++) {
        const bool usable =
            ride->design.finds_up ? whole && ride->axes.gravity != RW_RIDE_GRAVITY_WRONG_SIZE : known[i];
        const rw_real weighted = rw_dot(ride->axes.rows[i], i == 2 ? vertical : horizontal, 3);
        ride->latest.weighted_m_s2[i] = usable ? weighted : RW_NAN;
        ride->squares[i] += usable ? rw_square(weighted) : 0;
        ride->known[i] += usable;
    }
}

/* Of the period so far. The percentile is interpolated between the two nearest windows. */
static rw_real mean_comfort(const rw_ride *ride) {
    if (ride->known_windows < 2) return RW_NAN;
    const rw_real rank = PERCENTILE * (rw_real)(ride->known_windows - 1);
    const size_t below = (size_t)rank;
    rw_real sum = 0;
    for (size_t i = 0; i < 3; i++) {
        const rw_real *pair = ride->rising[i] + below;
        sum += rw_square(pair[0] + (rank - (rw_real)below) * (pair[1] - pair[0]));
    }
    return MEAN_COMFORT_FACTOR * rw_sqrt(sum);
}

static void insert_sorted(rw_real *rising, size_t count, rw_real value) {
    for (; count && rising[count - 1] > value; count--) rising[count] = rising[count - 1];
    rising[count] = value;
}

static bool is_mostly_known(uint32_t known, uint32_t all) { return 100 * known >= LEAST_KNOWN_PERCENT * all; }

static void end_window(rw_ride *ride) {
    rw_real *continuous = ride->latest.continuous_m_s2;
    for (size_t i = 0; i < 3; i++) {
        const bool valid = !ride->turned && is_mostly_known(ride->known[i], ride->window_samples);
        continuous[i] = valid ? rw_sqrt(ride->squares[i] / (rw_real)ride->known[i]) : RW_NAN;
        ride->squares[i] = 0;
        ride->known[i] = 0;
    }
    ride->filled = 0;
    ride->turned = false;
    if (rw_all_finite(continuous, 3)) {
        for (size_t i = 0; i < 3; i++) insert_sorted(ride->rising[i], ride->known_windows, continuous[i]);
        ride->known_windows++;
    }
    if (++ride->windows < RW_RIDE_WINDOWS_A_PERIOD) return;
    const bool valid = is_mostly_known(ride->known_windows, RW_RIDE_WINDOWS_A_PERIOD);
    ride->latest.mean_comfort = valid ? mean_comfort(ride) : RW_NAN;
    ride->windows = ride->known_windows = 0;
}

static bool is_finite(const rw_ride_weighting *weighting) {
    bool finite = rw_all_finite(weighting->taps, RW_RIDE_TAPS);
    for (size_t i = 0; i < RW_RIDE_SECTIONS; i++)
        finite &= rw_all_finite(weighting->sections[i].b, 3) && rw_all_finite(weighting->sections[i].a, 2);
    return finite;
}

rw_status rw_ride_size(size_t *bytes) {
    if (!bytes) return RW_BAD_ARGUMENT;
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof(rw_ride));
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_ride_init(void *memory, size_t bytes, const rw_ride_design *design, rw_ride **ride) {
    if (!design || !ride || !(design->rate_hz >= 1 && design->rate_hz <= HIGHEST_RATE_HZ) ||
        !is_finite(&design->horizontal) || !is_finite(&design->vertical))
        return RW_BAD_ARGUMENT;
    size_t needed;
    rw_arena arena;
    rw_ride_size(&needed);
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    rw_ride *made = *ride = rw_arena_take(&arena, sizeof(rw_ride));
    made->design = *design;
    made->step_s = 1 / design->rate_hz;
    made->window_samples = (uint32_t)(RW_RIDE_WINDOW_S * design->rate_hz + (rw_real)0.5);
    rw_ride_axes_start(&made->axes);
    rw_fill(made->latest.continuous_m_s2, RW_NAN, 3);
    made->latest.mean_comfort = RW_NAN;
    return RW_OK;
}

rw_status rw_ride_run(rw_ride *ride, size_t samples, const rw_real *readings_m_s2,
                      rw_ride_estimate *estimates) {
    if (!ride || (samples && !(readings_m_s2 && estimates))) return RW_BAD_ARGUMENT;
    for (size_t k = 0; k < samples; k++) {
        weigh_sample(ride, readings_m_s2 + 3 * k);
        if (++ride->filled == ride->window_samples) end_window(ride);
        estimates[k] = ride->latest;
    }
    return RW_OK;
}

rw_status rw_ride_read(const rw_ride *ride, rw_ride_state *state) {
    if (!ride || !state) return RW_BAD_ARGUMENT;
    const rw_ride_axes *axes = &ride->axes;
    *state = (rw_ride_state){.gravity_m_s2 = rw_sqrt(rw_dot(axes->mean_m_s2, axes->mean_m_s2, 3)),
                             .gravity = axes->gravity,
                             .ahead = (uint32_t)axes->ahead,
                             .turns = ride->turns,
                             .windows = ride->known_windows,
                             .mean_comfort = mean_comfort(ride)};
    rw_copy(state->up, axes->rows[2], 3);
    return RW_OK;
}
