/* A sensor samples evenly, but its stamps are rounded or late. Taken as they stand they would modulate
 * vibration into the lowest frequencies, so a sample's time comes from a line fitted to the stamps: an
 * alpha-beta filter with the gains of least squares, up to a fixed memory. */
#include "resample/lane.h"

enum {
    LEARNING =
        16, /* Samples before the period is sure enough to tell a loss, and the span of running means. */
    CATCH_UP = 8, /* Within this many samples, late ones are back on time. After a loss they never are. */
    LEAST_MEMORY = 256
};
static const double MEMORY_S = 4.0;
static const double MOST_LOST = 0.6;        /* Of the steps. With more, the lane has changed its rate. */
static const double EARLIEST_JITTERS = 1.4; /* The earliest of CATCH_UP stamps, in mean deviations. */
static const double SURE_JITTERS = 3.0;

static bool any_filtered(const lane_view *view, const rw_lane_row *row) {
    for (size_t tap = 0; tap < view->lane->width; tap++)
        if (is_filtered(view, &view->lane->taps[tap], row)) return true;
    return false;
}

static void restart(rw_lane *lane) {
    lane->fitted = lane->phased = 1;
    lane->lag_s = lane->jitter_s = lane->share_lost = 0;
}

/* Samples lost just before a row, or -1 to wait. */
static double lost_before(const lane_view *view, size_t index) {
    const rw_lane *lane = view->lane;
    const rw_lane_row *before = &lane->rows[index - 1];
    const double period_s = before->period_s, due_s = before->time_s + period_s + lane->lag_s;
    double late_s = lane->rows[index].stamp_s - due_s;
    if (lane->fitted < LEARNING || late_s < period_s / 2) return 0;
    const size_t last = look_ahead(view, index, any_filtered(view, before) ? CATCH_UP : 0);
    if (last == WAIT) return -1;
    for (size_t row = index + 1; row <= last; row++)
        late_s = smaller(late_s, lane->rows[row].stamp_s - due_s - (double)(row - index) * period_s);
    late_s += EARLIEST_JITTERS * lane->jitter_s;
    return late_s > SURE_JITTERS * lane->jitter_s ? round(late_s / period_s) : 0;
}

static void follow(rw_lane *lane, rw_lane_row *row, double lost) {
    const rw_lane_row *before = row - 1;
    const double due_s = before->time_s + (1 + lost) * before->period_s, error_s = row->stamp_s - due_s;
    lane->share_lost += ((lost > 0) - lane->share_lost) / LEARNING;
    if (fabs(error_s) > before->timeout_s || lane->share_lost > MOST_LOST) {
        restart(lane);
        row->time_s = row->stamp_s, row->period_s = row->recent_s;
    } else {
        const double n = lane->fitted =
            smaller(lane->fitted + 1, larger(MEMORY_S / before->period_s, LEAST_MEMORY));
        lane->phased++;
        row->time_s = due_s + larger((4 * n - 2) / (n * (n + 1)), 1 / lane->phased) * error_s;
        row->period_s = larger(before->period_s + 6 / (n * (n + 1)) * error_s, before->period_s / 4);
        lane->jitter_s += (fabs(error_s - lane->lag_s) - lane->jitter_s) / LEARNING;
        lane->lag_s += (row->stamp_s - row->time_s - lane->lag_s) / LEARNING;
    }
    row->time_s = larger(row->time_s, before->time_s + row->period_s / 4);
}

static bool even_out(const lane_view *view, size_t index) {
    rw_lane *lane = view->lane;
    rw_lane_row *row = &lane->rows[index];
    if (!lane->fitted) { /* The lane's first row learns its rate from the second. */
        const size_t next = look_ahead(view, index, 1);
        if (next == WAIT) return false;
        restart(lane);
        row->recent_s = lane->rows[next].recent_s;
        row->time_s = row->stamp_s, row->period_s = smaller(row->recent_s, row->timeout_s);
        return true;
    }
    const rw_lane_row *before = row - 1;
    if (row->first) {
        lane->phased = 1, lane->lag_s = 0;
        row->period_s = before->period_s, row->number = before->number + 1;
        row->time_s = larger(row->stamp_s, before->time_s + ON_GRID_S);
        return true;
    }
    const double step_s = row->stamp_s - before->stamp_s, ticks = round(step_s / view->tick_s);
    const bool whole = ticks > 0 && fabs(step_s - ticks * view->tick_s) <= ON_GRID_S;
    if (whole && !lane->uneven &&
        (ticks == 1 || (has_grid_rate(view, before) && lane->share_lost < MOST_LOST))) {
        lane->fitted++, lane->phased++;
        lane->share_lost += ((ticks > 1) - lane->share_lost) / LEARNING;
        row->time_s = row->stamp_s, row->period_s = view->tick_s,
        row->number = before->number + (int64_t)ticks;
        return true;
    }
    const double lost = lost_before(view, index);
    if (lost < 0) return false;
    lane->uneven |= !whole;
    row->number = before->number + 1 + (int64_t)lost;
    follow(lane, row, lost);
    return true;
}

void rw_lane_even_stamps(const lane_view *view) {
    rw_lane *lane = view->lane;
    while (lane->timed < lane->filled && even_out(view, lane->timed)) lane->timed++;
}
