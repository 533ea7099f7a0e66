/* The value of each signal at a tick. Each function that returns a bool tells whether its result is final. */
#include "removed.h"
#include "resample/lane.h"

/* A tick is missing once this share of it would be made up. So one sample in seven may be, and no more. */
static const double MOST_BRIDGED = 0.15;
static const double REACH_PERIODS = 1.5 * RW_SINC_LOBES; /* Bounds the window while the period is unsure. */

/* The rows around a tick. Places are in samples from the row `centre`. */
typedef struct window {
    const double *sinc;
    size_t first, centre, last;
    int64_t from, to;  /* Places that the sinc covers. */
    double place;      /* Of the tick. */
    double per_sample; /* Entries of the table. */
} window;

static double weight(const window *w, int64_t place) {
    return sinc_at(w->sinc, fabs((double)place - w->place) * w->per_sample);
}

static int64_t place_of(const rw_lane *lane, const window *w, size_t row) {
    return lane->rows[row].number - lane->rows[w->centre].number;
}

static double timeout_s(const rw_tap *tap, const rw_lane_row *row) {
    return tap->timeout_s > 0 ? tap->timeout_s : row->timeout_s;
}

static bool held(const lane_view *view, size_t tap, double time_s, bool eager, double *value) {
    const rw_lane *lane = view->lane;
    const double last_s = lane->filled ? lane->rows[lane->filled - 1].stamp_s : -INFINITY;
    *value = NAN;
    if (lane->stamped) {
        const rw_lane_row *row = &lane->rows[lane->stamped - 1];
        if (time_s - row->stamp_s <= timeout_s(&lane->taps[tap], row))
            *value = *value_at(lane, lane->stamped - 1, tap);
    }
    return eager || time_s <= larger(view->settled_s, last_s) + ON_GRID_S;
}

static bool on_a_line(const lane_view *view, size_t tap, double time_s, double *value) {
    const rw_lane *lane = view->lane;
    const size_t left = lane->stamped - 1;
    const rw_lane_row *row = &lane->rows[left];
    const double age_s = time_s - row->stamp_s, longest_s = timeout_s(&lane->taps[tap], row);
    *value = age_s <= ON_GRID_S ? *value_at(lane, left, tap) : NAN;
    if (age_s <= ON_GRID_S) return true;
    if (left + 1 == lane->filled)
        return view->settled_s > row->stamp_s + longest_s && time_s <= view->settled_s + ON_GRID_S;
    const double step_s = row[1].stamp_s - row->stamp_s, before = *value_at(lane, left, tap);
    if (step_s > longest_s + ON_GRID_S) return true;
    *value = before + age_s / step_s * (*value_at(lane, left + 1, tap) - before);
    return left + 1 < lane->ready;
}

static bool find_window(const lane_view *view, double time_s, window *w) {
    const rw_lane *lane = view->lane;
    const rw_lane_row *rows = lane->rows, *centre = &rows[w->centre];
    const double stretch = larger(view->tick_s / centre->period_s, 1),
                 reach_s = REACH_PERIODS * stretch * centre->period_s;
    const size_t next = look_ahead(view, w->centre, 1);
    if (next >= lane->ready) return false;
    const double period_s = next == w->centre
                                ? centre->period_s
                                : (rows[next].time_s - centre->time_s) / (double)place_of(lane, w, next);
    w->place = (time_s - centre->time_s) / period_s, w->per_sample = RW_SINC_STEPS / stretch;
    w->from = (int64_t)ceil(w->place - RW_SINC_LOBES * stretch),
    w->to = (int64_t)floor(w->place + RW_SINC_LOBES * stretch);
    w->first = w->last = w->centre;
    while (w->first && !rows[w->first].first && place_of(lane, w, w->first) > w->from &&
           rows[w->first].time_s > time_s - reach_s)
        w->first--;
    while (place_of(lane, w, w->last) < w->to && rows[w->last].time_s < time_s + reach_s) {
        const size_t row = look_ahead(view, w->last, 1);
        if (row >= lane->ready) return false;
        if (row == w->last) break;
        w->last = row;
    }
    return true;
}

/* All taps at once, into `sums`, for a window that lacks no row. Differences keep a constant exact. */
static void filter_whole(const rw_lane *lane, const window *w, double *restrict sums) {
    const double *restrict base = value_at(lane, w->centre, 0);
    const size_t width = lane->width;
    double total = 0;
    for (size_t tap = 0; tap < width; tap++) sums[tap] = 0;
    for (size_t row = w->first; row <= w->last; row++) {
        const double share = weight(w, w->from + (int64_t)(row - w->first)), *restrict values =
                                                                                 value_at(lane, row, 0);
        total += share;
        for (size_t tap = 0; tap < width; tap++) sums[tap] += share * (values[tap] - base[tap]);
    }
    for (size_t tap = 0; tap < width; tap++) sums[tap] = base[tap] + sums[tap] / total;
}

/* Holes are filled by a line, and what lies beyond the rows by their local mean. */
static double filter_with_holes(const lane_view *view, const window *w, size_t index, double time_s) {
    const rw_lane *lane = view->lane;
    const rw_tap *tap = &lane->taps[index];
    const bool bridges = !tap->integrated || tap->timeout_s > 0;
    double total = 0, sum = 0, covered = 0, made_up = 0, nearness = 0, local = 0;
    double base = NAN, previous = 0, nearest = NAN, missing = NAN;
    int64_t previous_place = 0;
    for (int64_t place = w->from; place <= w->to; place++) total += weight(w, place);
    for (size_t row = w->first; row <= w->last; row++) {
        const int64_t place = place_of(lane, w, row);
        const double value = *value_at(lane, row, index), share = weight(w, place);
        const bool own = fabs(lane->rows[row].time_s - time_s) <=
                         larger(view->tick_s, lane->rows[row].period_s) / 2 + ON_GRID_S;
        if (!bridges && row > w->first)
            for (int64_t lost = place_of(lane, w, row - 1) + 1; lost < place; lost++)
                made_up += weight(w, lost);
        if (isnan(value)) {
            if (removal_of(value) && own) return value;
            if (removal_of(value)) missing = value;
            made_up += share;
            continue;
        }
        if (own) nearest = value;
        if (isnan(base)) base = value, previous_place = place - 1;
        for (int64_t hole = previous_place + 1; hole <= place; hole++) {
            const double along = (double)(hole - previous_place) / (double)(place - previous_place),
                         part = weight(w, hole);
            sum += part * (previous + along * (value - base - previous)), covered += part;
        }
        local += share * share * (value - base), nearness += share * share;
        previous = value - base, previous_place = place;
    }
    if (made_up > MOST_BRIDGED * total || !(nearness > 0))
        return tap->gradual && !isnan(nearest) ? nearest : missing;
    return base + (sum + (total - covered) * local / nearness) / total;
}

static bool lane_at(const lane_view *view, double time_s, bool eager, double *sums, double *out) {
    rw_lane *lane = view->lane;
    const rw_lane_row *rows = lane->rows;
    while (lane->stamped < lane->filled && rows[lane->stamped].stamp_s <= time_s + ON_GRID_S) lane->stamped++;
    while (lane->passed < lane->ready && rows[lane->passed].time_s <= time_s + ON_GRID_S) lane->passed++;
    window w = {.sinc = view->grid->sinc, .centre = lane->passed - 1};
    bool found = false, whole = false;
    for (size_t i = 0; i < lane->width; i++) {
        const rw_tap *tap = &lane->taps[i];
        double *value = &out[tap->output];
        if (tap->hold) {
            if (!held(view, i, time_s, eager, value)) return false;
            continue;
        }
        if (!lane->stamped) {
            *value = NAN;
            if (!lane->filled && time_s > view->settled_s + ON_GRID_S) return false;
            continue;
        }
        if (lane->stamped > lane->ready || !lane->passed) return false;
        if (!is_filtered(view, tap, &rows[lane->stamped - 1])) {
            if (!on_a_line(view, i, time_s, value)) return false;
            continue;
        }
        const rw_lane_row *centre = &rows[w.centre];
        const double age_s = time_s - centre->time_s;
        if (age_s <= ON_GRID_S && centre->period_s > 0.999 * view->tick_s) {
            *value = *value_at(lane, w.centre, i);
            continue;
        }
        const size_t next = look_ahead(view, w.centre, 1);
        if (next >= lane->ready) return false;
        if (next == w.centre && age_s > centre->period_s / 2) { /* In a gap. */
            if (!on_a_line(view, i, time_s, value)) return false;
            if (!tap->timeout_s) *value = NAN;
            continue;
        }
        if (!found) {
            if (!find_window(view, time_s, &w)) return false;
            found = true;
            whole = place_of(lane, &w, w.first) == w.from && place_of(lane, &w, w.last) == w.to &&
                    w.to - w.from == (int64_t)(w.last - w.first);
            if (whole) filter_whole(lane, &w, sums);
        }
        *value = whole && !isnan(sums[i]) ? sums[i] : filter_with_holes(view, &w, i, time_s);
        if (tap->timeout_s > 0 && rows[next].stamp_s - centre->stamp_s > tap->timeout_s + ON_GRID_S)
            *value = NAN;
    }
    return true;
}

static lane_view view_of(const rw_resampler *grid, rw_lane *lane, const double *complete_s) {
    lane_view view = {lane, grid, 1 / grid->rate_hz, complete_s[lane->stream] - 3 * ON_GRID_S, true};
    if (lane->filled) {
        const rw_lane_row *last = &lane->rows[lane->filled - 1];
        view.closed = view.settled_s > last->stamp_s + last->timeout_s;
    }
    return view;
}

/* The end of the long silence of all lanes in which a tick lies, or NaN. */
static double silence_end_s(const rw_resampler *grid, double time_s) {
    double end_s = INFINITY;
    for (const rw_lane *lane = grid->lanes; lane < grid->lanes + grid->lane_count; lane++) {
        if (lane->stamped && time_s - lane->rows[lane->stamped - 1].stamp_s <= grid->longest_silence_s)
            return NAN;
        if (lane->stamped < lane->filled) end_s = smaller(end_s, lane->rows[lane->stamped].stamp_s);
    }
    return end_s;
}

size_t rw_resampler_pull(rw_resampler *grid, const double *complete_s, bool eager, double *values,
                         size_t most) {
    grid->resume_s = NAN;
    for (size_t i = 0; i < grid->lane_count; i++) {
        const lane_view view = view_of(grid, &grid->lanes[i], complete_s);
        rw_lane_even_stamps(&view);
        rw_lane_screen(&view);
    }
    for (size_t count = 0; count < most; count++, grid->next_tick++, values += grid->outputs) {
        const double time_s = grid->origin_s + (double)grid->next_tick / grid->rate_hz;
        if (time_s > grid->newest_s + ON_GRID_S) return count;
        for (size_t i = 0; i < grid->lane_count; i++) {
            const lane_view view = view_of(grid, &grid->lanes[i], complete_s);
            if (!lane_at(&view, time_s, eager, grid->sums, values)) return count;
        }
        if (!isnan(grid->resume_s = silence_end_s(grid, time_s))) return count;
    }
    return most;
}
