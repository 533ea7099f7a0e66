#include "ridewatch/screen.h"

#include <math.h>

#include "removed.h"

enum {
    MEMORY = 128,      /* Samples that the running means span, and that pass before a spike is judged. */
    LONGEST_SPIKE = 3, /* What stays away for longer is a new level. */
    SPIKE_STEPS = 15,  /* 12 standard deviations of a Gaussian step. */
    SHOCK_STEPS = 6,   /* In a second channel at the same time, this shows that a shock was real. */
    FROZEN_RUNS = 32,  /* Times the usual length of a run of equal readings. */
    CLIP_GRAINS = 30,  /* With fewer levels than this, a healthy channel too sits at its extremes. */
    CLIP_VISITS = 6
};
static const double COARSE_REPEATS = 0.1, SPIKE_SHARE_OF_SPAN = 0.25, SPIKE_RETURN = 0.25;
static const double CLIP_ENTRY = 0.02; /* Of the span. A true peak is reached more gently. */

static double larger(double a, double b) { return a > b ? a : b; }

static bool jumps(const rw_screen *s, double value, double steps) {
    return s->seen == MEMORY && fabs(value - s->accepted) > steps * larger(s->step, s->grain / 2);
}

static bool is_spike(rw_screen *s, double value, bool alone) {
    const double away = fabs(value - s->accepted);
    if (s->suspect) {
        s->jump = larger(s->jump, away);
        const bool back = away < SPIKE_RETURN * s->jump;
        s->counts.spikes += back;
        s->suspect = back || s->suspect == LONGEST_SPIKE ? 0 : s->suspect + 1;
    } else if (alone && jumps(s, value, SPIKE_STEPS * s->run) &&
               away > larger(s->least_jump, SPIKE_SHARE_OF_SPAN * (s->high - s->low))) {
        s->suspect = 1;
        s->jump = away;
    }
    return s->suspect;
}

static bool is_frozen(rw_screen *s, double value, bool moving) {
    if (value != s->last) {
        s->held = 0;
        return false;
    }
    if (!s->held) s->lively = moving && s->seen == MEMORY && s->step * s->run > larger(s->least_step, 3 * s->grain);
    if (s->held < UINT32_MAX) s->held++;
    return s->lively && s->held > FROZEN_RUNS * s->run;
}

/* A rail is an extreme that the channel runs into again and again, and rests on. */
static bool is_clipped(rw_screen *s, double value) {
    if (value < s->low) s->low = value, s->visits[0] = 0;
    if (value > s->high) s->high = value, s->visits[1] = 0;
    if (value != s->low && value != s->high) return false;
    if (s->high - s->low <= larger(s->least_span, CLIP_GRAINS * s->grain)) return false;
    uint32_t *visits = &s->visits[value == s->high];
    if (!s->held) s->entry = fabs(value - s->accepted);
    const bool abrupt = s->entry > larger(3 * s->grain, CLIP_ENTRY * (s->high - s->low));
    if (s->held == 1 && abrupt && *visits < CLIP_VISITS) ++*visits;
    s->counts.clips += *visits == CLIP_VISITS && !s->held;
    return *visits == CLIP_VISITS;
}

static void learn(rw_screen *s, double value) {
    if (s->seen < MEMORY) s->seen++;
    const double weight = 1.0 / s->seen;
    const bool inside = value > s->low && value < s->high;
    s->step += weight * (fabs(value - s->accepted) - s->step);
    if (inside || s->high - s->low <= s->least_span) s->repeats += weight * ((s->held > 0) - s->repeats);
    /* Resampling makes values between the converter's levels, but one that repeats lies on a level. */
    if (s->held == 1 && value != s->last_held) {
        const double gap = fabs(value - s->last_held);
        if (s->held_gap == 0 || gap < s->held_gap) s->held_gap = gap;
        s->last_held = value;
    }
    s->grain = s->repeats > COARSE_REPEATS ? s->held_gap : 0;
    if (!s->held || !s->lively) s->run = 1 / larger(1 - s->repeats, 1.0 / MEMORY);
    s->accepted = value;
}

/* The value, or a NaN in its place. */
static double screened(rw_screen *s, double value, bool alone, bool moving) {
    if (fabs(value) > s->limit || isinf(value)) {
        s->counts.impossible++;
        return NAN;
    }
    if (!s->seen) s->accepted = s->low = s->high = s->last_held = value, s->last = NAN;
    if (is_spike(s, value, alone)) return NAN;
    const bool frozen = is_frozen(s, value, moving);
    s->last = value;
    s->counts.frozen += frozen;
    if (frozen) return NAN;
    const bool clipped = is_clipped(s, value);
    learn(s, value);
    return clipped ? removed_as(CLIPPED) : value;
}

static void count_absent(rw_screen *s, removal cause) {
    s->counts.missing += !cause;
    s->counts.spikes += cause == SPIKE && s->removal != SPIKE;
    s->counts.clips += cause == CLIPPED && s->removal != CLIPPED;
}

rw_status rw_screen_run(rw_screen *screens, size_t channels, double *values, size_t samples, bool moving,
                        size_t *masked) {
    if (!screens || !masked || (samples && !values)) return RW_BAD_ARGUMENT;
    for (size_t sample = 0; sample < samples; sample++, values += channels) {
        size_t shaken = 0;
        for (size_t i = 0; i < channels; i++) shaken += jumps(&screens[i], values[i], SHOCK_STEPS * screens[i].run);
        for (size_t i = 0; i < channels; i++) {
            const removal cause = removal_of(values[i]);
            if (isnan(values[i])) {
                count_absent(&screens[i], cause);
            } else {
                values[i] = screened(&screens[i], values[i], shaken < 2, moving);
                *masked += isnan(values[i]) != 0;
            }
            screens[i].removal = (uint8_t)cause;
        }
    }
    return RW_OK;
}

rw_status rw_screen_count_clipped(size_t channels, const double *values, size_t samples, uint64_t *clipped) {
    if (!clipped || (samples && !values)) return RW_BAD_ARGUMENT;
    for (size_t sample = 0; sample < samples; sample++, values += channels)
        for (size_t i = 0; i < channels; i++) clipped[i] += removal_of(values[i]) == CLIPPED;
    return RW_OK;
}
