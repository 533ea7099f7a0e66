/* Takes out spikes and clipped values at the source's own rate, before the sinc smears them. Only what
 * follows tells a spike from an impact, which rings on, so a suspect row waits for the next few. Others pass
 * at once. */
#include "removed.h"
#include "resample/lane.h"

enum {
    MEMORY = 128, /* Samples that the running means span. */
    LEARNING = 16,
    LONGEST_SPIKE = 3,
    LONGEST_REST = 3, /* Repeats of an extreme that are looked for. */
    AROUND = 6,       /* Samples to each side of a spike that must be calm. */
    CALM = 5,         /* A spike stands this many times further out than any of those. */
    SUSPECT_STEPS = 8,
    WITNESS_STEPS = 6, /* In a second signal at the same time, this shows that a shock was real, */
    WILD_STEPS = 1000, /* unless it is this large. */
    LEAST_GRAINS = 20  /* A converter's own steps are neither spikes nor clipping. */
};
static const double SURE_ODDS = 1e5, SHOCK_ODDS = 100;
static const double MOST_REPEATS = 0.3; /* With more, a signal is held or coarse, and rests on any value. */
static const double ABRUPT = 0.02;      /* Of the span. A true peak is reached more gently. */
static const double OTHER_APPROACH =
    0.1; /* Of the span. A steady tone reaches its peak the same way each time. */
static const double LONGEST_CLIP_S =
    0.1; /* A value that stays for longer is stuck, which the next screen finds. */
static const double UNKNOWN_GRAIN = 0.01; /* Of the value of a signal that has never changed. */

static double grain(const rw_tap *tap) {
    return tap->grain > 0 ? tap->grain : UNKNOWN_GRAIN * fabs(tap->last);
}

static bool jumps(const rw_tap *tap, double value, double steps) {
    const double away = fabs(value - tap->last);
    return away > steps * tap->step && tap->seen >= LEARNING && away > LEAST_GRAINS / 2 * grain(tap);
}

static bool is_clipped(const rw_tap *tap, double value) {
    const bool high = value == tap->extreme[1];
    return value == tap->extreme[high] && tap->clip_odds[high] > SURE_ODDS;
}

/* Whether a value runs into an extreme that is not yet known to be the end of the range. */
static bool may_clip(const rw_tap *tap, double value) {
    if (!(value >= tap->extreme[1] || value <= tap->extreme[0]) || is_clipped(tap, value)) return false;
    if (tap->gradual || tap->seen < MEMORY || tap->repeats > MOST_REPEATS || !tap->grain) return false;
    return fabs(value - tap->last) >
           larger(LEAST_GRAINS * tap->grain, ABRUPT * (tap->extreme[1] - tap->extreme[0]));
}

static bool has_witness(const rw_lane *lane, size_t row, size_t tap) {
    if (jumps(&lane->taps[tap], *value_at(lane, row, tap), WILD_STEPS)) return false;
    for (size_t other = 0; other < lane->width; other++)
        if (other != tap && jumps(&lane->taps[other], *value_at(lane, row, other), WITNESS_STEPS))
            return true;
    return false;
}

/* The samples in the spike that starts at a row, or 0. */
static size_t spike_length(const rw_lane *lane, size_t row, size_t last, size_t tap) {
    for (size_t end = row + 1; end <= row + LONGEST_SPIKE && end <= last + 1; end++) {
        double low = lane->taps[tap].last, high = low, least = INFINITY;
        for (size_t i = row > AROUND ? row - AROUND : 0; i < end + AROUND && i <= last; i++)
            if (i < row || i >= end)
                low = smaller(*value_at(lane, i, tap), low), high = larger(*value_at(lane, i, tap), high);
        for (size_t i = row; i < end; i++)
            least = smaller(fabs(*value_at(lane, i, tap) - (low + high) / 2), least);
        if (least > CALM * (high - low) / 2) return end - row;
    }
    return 0;
}

/* At the end of its range a signal rests, or meets exactly the same extreme again, or its mirror image. A
 * sound one does each by chance, once in as many times as its step has grains. Few shocks come, so few such
 * chances. */
static double clip_odds(const rw_lane *lane, size_t row, size_t last, size_t index) {
    const rw_tap *tap = &lane->taps[index];
    const double value = *value_at(lane, row, index), span = tap->extreme[1] - tap->extreme[0];
    const bool high = value >= tap->extreme[1], shock = jumps(tap, value, SUSPECT_STEPS);
    int matches =
        value == tap->extreme[high] && fabs(tap->last - tap->approach[high]) > OTHER_APPROACH * span;
    matches += shock && fabs(value + tap->extreme[!high]) < 1.5 * tap->grain;
    size_t after = row + 1;
    while (after < last && after <= row + LONGEST_REST && *value_at(lane, after, index) == value) after++;
    /* A tone's peak may fall midway between two samples. */
    if (after > row + 2 || (after <= last && fabs(*value_at(lane, after, index) - tap->last) > ABRUPT * span))
        matches += (int)(after - row - 1);
    return matches ? pow(fabs(value - tap->last) / tap->grain, matches) * (shock ? SHOCK_ODDS : 1) : 1;
}

static void learn(rw_tap *tap, double value, double odds) {
    if (!tap->seen) tap->last = tap->extreme[0] = tap->extreme[1] = value;
    for (int high = 0; high < 2; high++) {
        if (high ? value > tap->extreme[1] : value < tap->extreme[0])
            tap->extreme[high] = value, tap->clip_odds[high] = 1;
        if (value == tap->extreme[high] && value != tap->last)
            tap->approach[high] = tap->last, tap->clip_odds[high] *= odds;
    }
    const double step = fabs(value - tap->last),
                 weight = tap->seen < MEMORY ? 1.0 / ++tap->seen : 1.0 / MEMORY;
    tap->step += weight * (step - tap->step);
    if (value != tap->extreme[0] && value != tap->extreme[1])
        tap->repeats += weight * ((step == 0) - tap->repeats);
    if (step > 0 && (step < tap->grain || tap->grain == 0)) tap->grain = step;
    tap->held = step > 0 ? 0 : tap->held + (tap->held < UINT32_MAX);
    tap->last = value;
}

/* Most new extremes are left at once, and then the samples after the next need not be waited for. */
static bool may_rest(const lane_view *view, size_t row, size_t tap) {
    const size_t next = look_ahead(view, row, 1);
    return next == WAIT || *value_at(view->lane, next, tap) == *value_at(view->lane, row, tap);
}

static bool screen_row(const lane_view *view, size_t row) {
    rw_lane *lane = view->lane;
    const rw_lane_row *own = &lane->rows[row];
    const double ticks = (own->time_s - view->grid->origin_s) * view->grid->rate_hz;
    const bool on_grid = has_grid_rate(view, own) && fabs(ticks - round(ticks)) * view->tick_s <= ON_GRID_S;
    size_t ahead = 0;
    for (size_t i = 0; i < lane->width; i++) {
        rw_tap *tap = &lane->taps[i];
        const double value = *value_at(lane, row, i);
        tap->screened = is_filtered(view, tap, own) && (tap->integrated || !on_grid);
        if (!tap->screened) continue;
        if (jumps(tap, value, SUSPECT_STEPS)) ahead = LONGEST_SPIKE - 1 + AROUND;
        else if (ahead <= 1 && may_clip(tap, value)) ahead = may_rest(view, row, i) ? LONGEST_REST + 1 : 1;
    }
    const size_t last = look_ahead(view, row, ahead);
    if (last == WAIT) return false;
    for (size_t i = 0; ahead && i < lane->width; i++) {
        const rw_tap *tap = &lane->taps[i];
        if (!tap->screened || !jumps(tap, *value_at(lane, row, i), SUSPECT_STEPS) ||
            has_witness(lane, row, i))
            continue;
        for (size_t n = spike_length(lane, row, last, i); n; n--)
            *value_at(lane, row + n - 1, i) = removed_as(SPIKE);
    }
    for (size_t i = 0; i < lane->width; i++) {
        rw_tap *tap = &lane->taps[i];
        double *value = value_at(lane, row, i);
        if (!tap->screened || isnan(*value)) continue;
        if (isinf(*value)) {
            *value = removed_as(SPIKE);
            continue;
        }
        learn(tap, *value, may_clip(tap, *value) ? clip_odds(lane, row, last, i) : 1);
        if (is_clipped(tap, *value) && tap->held * own->period_s < LONGEST_CLIP_S)
            *value = removed_as(CLIPPED);
    }
    return true;
}

void rw_lane_screen(const lane_view *view) {
    rw_lane *lane = view->lane;
    while (lane->ready < lane->timed && screen_row(view, lane->ready)) lane->ready++;
}
