/* Sorts samples into their lanes, and tells gaps by each lane's recent period. */
#include <string.h>

#include "resample/lane.h"

enum {
    RECENT = 8,     /* Steps over which a lane's period is measured. */
    KEPT_ROWS = 32, /* Before the KEPT_TICKS. Together they cover the sinc and the screen. */
    KEPT_TICKS = 3 * RW_SINC_LOBES
};
static const double TIMEOUT_PERIODS = 3.5;   /* Bridges jitter and up to two lost samples in a row. */
static const double LONGEST_TIMEOUT_S = 3.5; /* As much for a signal at 1 Hz. */
static const double COARSE_STAMP_S = 1e-3;

static void forget(const rw_resampler *grid, rw_lane *lane) {
    const double needed_s = grid->origin_s + (double)(grid->next_tick - KEPT_TICKS) / grid->rate_hz;
    size_t old = lane->stamped < lane->passed ? lane->stamped : lane->passed;
    while (old && lane->rows[old - 1].stamp_s > needed_s) old--;
    if (old < KEPT_ROWS + lane->capacity / 4)
        return; /* Moving nearly all rows again and again would be slow. */
    old -= KEPT_ROWS;
    lane->filled -= old, lane->timed -= old, lane->ready -= old, lane->stamped -= old, lane->passed -= old;
    memmove(lane->rows, lane->rows + old, lane->filled * sizeof *lane->rows);
    memmove(lane->values, value_at(lane, old, 0), lane->filled * lane->width * sizeof *lane->values);
}

static double cell(const rw_tap *tap, const double *values, size_t width) {
    return tap->column < width ? values[tap->column] : NAN;
}

/* Above 1 kHz, stamps in milliseconds repeat. To drop those samples would fold vibration down. */
static bool shares_a_stamp(const rw_resampler *grid, const rw_lane *lane, const double *values,
                           size_t width) {
    if (!lane->last_step_s || lane->last_step_s > smaller(COARSE_STAMP_S + ON_GRID_S, 0.5 / grid->rate_hz))
        return false;
    /* A row that was written twice starts no such run. */
    bool differs = lane->rows[lane->filled - 1].recent_s < 0.95 * COARSE_STAMP_S;
    for (size_t i = 0; i < lane->width; i++) {
        if (lane->taps[i].hold) return false;
        differs |= cell(&lane->taps[i], values, width) != lane->taps[i].pushed;
    }
    return differs;
}

static void append(rw_resampler *grid, rw_lane *lane, double stamp_s, const double *values, size_t width) {
    rw_lane_row row = {.stamp_s = stamp_s, .recent_s = INFINITY, .first = true};
    if (lane->filled) {
        const rw_lane_row *before = &lane->rows[lane->filled - 1];
        const double step_s = stamp_s - before->stamp_s;
        if (!(step_s > 0) && (step_s != 0 || !shares_a_stamp(grid, lane, values, width))) {
            *(step_s == 0 ? &grid->repeated : &grid->backward) += !lane->sparse;
            return;
        }
        if (step_s > 0) lane->last_step_s = step_s;
        row.first = step_s > before->timeout_s + ON_GRID_S;
        grid->gaps += row.first && !lane->sparse;
        /* One gap says nothing of the rate, but a second straight after it does. */
        row.elapsed_s = before->elapsed_s +
                        smaller(step_s, before->first ? RECENT * LONGEST_TIMEOUT_S : before->timeout_s);
        const size_t steps = lane->filled < RECENT ? lane->filled : RECENT;
        row.recent_s =
            larger((row.elapsed_s - lane->rows[lane->filled - steps].elapsed_s) / (double)steps, ON_GRID_S);
    }
    if (rw_beat_is_kept(&lane->beat)) row.recent_s = lane->beat.period_s;
    row.timeout_s = smaller(TIMEOUT_PERIODS * larger(row.recent_s, 1 / grid->rate_hz), LONGEST_TIMEOUT_S);
    for (size_t i = 0; i < lane->width; i++)
        *value_at(lane, lane->filled, i) = lane->taps[i].pushed = cell(&lane->taps[i], values, width);
    lane->rows[lane->filled++] = row;
    grid->oldest_s = smaller(grid->oldest_s, stamp_s), grid->newest_s = larger(grid->newest_s, stamp_s);
}

static bool has_sample(rw_lane *lane, double stamp_s, const double *values, size_t width) {
    if (!lane->sparse) return true;
    const rw_tap *tap = lane->taps;
    const double value = cell(tap, values, width);
    return !isnan(value) &&
           (tap->hold || tap->timeout_s > 0 || !rw_beat_repeats(&lane->beat, stamp_s, value));
}

size_t rw_resampler_push(rw_resampler *grid, const intptr_t *stream, const double *stamp_s,
                         const double *values, size_t width, size_t rows) {
    for (size_t row = 0; row < rows; row++, values += width) {
        if ((size_t)stream[row] >= grid->lane_count) continue;
        rw_lane *first = &grid->lanes[stream[row]];
        for (rw_lane *lane = first; lane; lane = lane->next) {
            if (lane->filled == lane->capacity) forget(grid, lane);
            if (lane->filled == lane->capacity) return row;
        }
        for (rw_lane *lane = first; lane; lane = lane->next)
            if (has_sample(lane, stamp_s[row], values, width))
                append(grid, lane, stamp_s[row], values, width);
    }
    return rows;
}
