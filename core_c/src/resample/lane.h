/* What the stages of the resampler share. */
#ifndef RIDEWATCH_LANE_H
#define RIDEWATCH_LANE_H

#include <math.h>

#include "ridewatch/resample.h"

#define ON_GRID_S 2e-6 /* Stamps are rounded to microseconds. */
#define WAIT SIZE_MAX

/* A lane during one pull. */
typedef struct lane_view {
    rw_lane *lane;
    const rw_resampler *grid;
    double tick_s;    /* The grid's period. */
    double settled_s; /* No sample will come before this. */
    bool closed;      /* The next sample will follow a gap. */
} lane_view;

static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* `at` counts entries of the table. */
static inline double sinc_at(const double *sinc, double at) {
    at = smaller(at, RW_SINC_LOBES * RW_SINC_STEPS);
    const int entry = (int)at;
    return sinc[entry] + (at - entry) * (sinc[entry + 1] - sinc[entry]);
}

static inline double *value_at(const rw_lane *lane, size_t row, size_t tap) {
    return &lane->values[row * lane->width + tap];
}

/* The last of the `count` rows after `row`, or the last before a gap, or WAIT. */
static inline size_t look_ahead(const lane_view *view, size_t row, size_t count) {
    for (; count; count--, row++) {
        if (row + 1 == view->lane->filled) return view->closed ? row : WAIT;
        if (view->lane->rows[row + 1].first) break;
    }
    return row;
}

/* Whether a tap goes through the sinc around a row. */
static inline bool is_filtered(const lane_view *view, const rw_tap *tap, const rw_lane_row *row) {
    const double slowest_s = 0.055; /* Below 18 Hz a signal is a state, and the sinc's delay would be long. */
    return !tap->hold &&
           row->recent_s < (tap->gradual ? 0.85 * view->tick_s : larger(slowest_s, 1.5 * view->tick_s));
}

static inline bool has_grid_rate(const lane_view *view, const rw_lane_row *row) {
    return fabs(row->period_s - view->tick_s) < 1e-3 * view->tick_s;
}

/* Whether a value only fills the time until the next sample. */
bool rw_beat_repeats(rw_beat *beat, double stamp_s, double value);
bool rw_beat_is_kept(const rw_beat *beat);

/* Each advances as far as the rows in hand allow. */
void rw_lane_even_stamps(const lane_view *view);
void rw_lane_screen(const lane_view *view);
#endif
