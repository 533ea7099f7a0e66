/* A logger often repeats a slow signal's last value in every row. The staircase lags by half a step, and its
 * edges look like shocks. It shows in changes that keep a beat, and then only they are samples. */
#include "resample/lane.h"

enum { SURE_BEATS = 3, MOST_BEATS = 64 };
static const double SHORTEST_BEAT_S = 0.4; /* Shorter steps do less harm than waiting for them would. */
static const double LONGEST_BEAT_S = 1.1;
static const double TOLERANCE = 0.06; /* Of a beat. */

bool rw_beat_repeats(rw_beat *beat, double stamp_s, double value) {
    const double held_s = stamp_s - beat->changed_s, tolerance_s = TOLERANCE * beat->period_s;
    if (value == beat->value) {
        if (!rw_beat_is_kept(beat)) return false;
        if (stamp_s < beat->due_s + tolerance_s) return true;
        beat->due_s +=
            beat->period_s * ceil((stamp_s - beat->due_s) / beat->period_s); /* It has not changed. */
        return false;
    }
    const double beats = beat->count ? round(held_s / beat->period_s) : 0;
    if (beats > 0 && fabs(held_s - beats * beat->period_s) <= tolerance_s) {
        if (beats == 1)
            beat->count += beat->count < MOST_BEATS,
                beat->period_s += (held_s - beat->period_s) / beat->count;
    } else {
        beat->period_s = held_s, beat->count = held_s >= SHORTEST_BEAT_S && held_s <= LONGEST_BEAT_S;
    }
    beat->value = value, beat->changed_s = stamp_s, beat->due_s = stamp_s + beat->period_s;
    return false;
}

bool rw_beat_is_kept(const rw_beat *beat) { return beat->count >= SURE_BEATS; }
