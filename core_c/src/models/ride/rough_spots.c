#include "ridewatch/rough_spots.h"

#include "models/real_math.h"

enum { SECOND = RW_SLICES_A_SECOND, WINDOW = RW_SLICES_A_WINDOW };
_Static_assert(WINDOW == SECOND * RW_RIDE_WINDOW_S, "the slices must fill a window");

/* Of the limit. */
static const rw_real CALM_SHARE = (rw_real)0.75;
/* A spot ends after so long and so far a calm, by when the other bogie has passed it too; or after a stop. */
static const double CALM_S = 2, CALM_M = 30, STOPPED_S = 15, LONGEST_WAIT_S = 30;
/* A stretch that goes on after it was reported is reported again only where it gets so much rougher. */
static const rw_real WORSE = (rw_real)1.5;

static rw_real mean_square(const rw_ride_slice *slice, bool lateral) {
    return lateral ? slice->lateral_m2_s4 : slice->vertical_m2_s4;
}

static rw_rough_spot of_this_second(const rw_ride_slice second[SECOND]) {
    rw_real lateral_sum = 0, vertical_sum = 0;
    for (int i = 0; i < SECOND; i++) {
        lateral_sum += second[i].lateral_m2_s4;
        vertical_sum += second[i].vertical_m2_s4;
    }
    const bool lateral = lateral_sum > vertical_sum;
    const rw_ride_slice *worst = second;
    for (int i = 1; i < SECOND; i++)
        if (mean_square(second + i, lateral) > mean_square(worst, lateral)) worst = second + i;
    return (rw_rough_spot){worst->at, lateral, rw_sqrt(rw_max(lateral_sum, vertical_sum) / SECOND)};
}

static bool is_over(const rw_ride_location *last_rough, const rw_ride_location *now) {
    const bool near = now->distance_m - last_rough->distance_m < CALM_M;
    return now->time_s - last_rough->time_s >= (near ? STOPPED_S : CALM_S);
}

bool rw_spot_finder_flush(rw_spot_finder *f, rw_rough_spot *spot) {
    if (f->roughest.rms_m_s2 == 0) return false;
    *spot = f->roughest;
    f->reported_m_s2 = spot->rms_m_s2;
    f->roughest.rms_m_s2 = 0;
    return true;
}

bool rw_spot_finder_push(rw_spot_finder *f, const rw_ride_slice *newest, rw_rough_spot *spot) {
    for (int i = 1; i < SECOND; i++) f->second[i - 1] = f->second[i];
    f->second[SECOND - 1] = *newest;
    const rw_rough_spot now = of_this_second(f->second);
    if (now.rms_m_s2 > CALM_SHARE * f->limit_m_s2 && !(now.at.speed_m_s < RW_MOVING_M_S)) {
        f->last_rough = newest->at;
        f->in_stretch = true;
        const bool waiting = f->roughest.rms_m_s2 > 0;
        if (now.rms_m_s2 > rw_max(waiting ? f->roughest.rms_m_s2 : WORSE * f->reported_m_s2, f->limit_m_s2)) {
            if (!waiting) f->since_s = newest->at.time_s;
            f->roughest = now;
        }
    } else if (f->in_stretch && is_over(&f->last_rough, &newest->at)) {
        const bool found = rw_spot_finder_flush(f, spot);
        f->in_stretch = false;
        f->reported_m_s2 = 0;
        return found;
    }
    return newest->at.time_s - f->since_s >= LONGEST_WAIT_S && rw_spot_finder_flush(f, spot);
}

rw_status rw_rough_spots_init(rw_rough_spots *judge, const rw_rough_spots_design *design) {
    if (!judge || !design || !(design->rate_hz > 0) || design->window_samples < WINDOW)
        return RW_BAD_ARGUMENT;
    *judge = (rw_rough_spots){.design = design, .finder.limit_m_s2 = design->limit_m_s2};
    rw_alarms_start(judge->alarms, 1);
    return RW_OK;
}

static size_t slice_start(const rw_rough_spots_design *d, size_t slice) {
    return (slice * d->window_samples + WINDOW / 2) / WINDOW;
}

/* One slice a step, so that no step has two alarms. A spot without a position raises none. */
static void judge_a_slice(rw_rough_spots *j) {
    rw_rough_spot spot;
    j->alarms->event = RW_ALARM_UNCHANGED;
    if (j->unjudged && rw_spot_finder_push(&j->finder, &j->window[WINDOW - j->unjudged--], &spot) &&
        !isnan(spot.at.distance_m))
        rw_alarm_raise(j->alarms, RW_ALERT, spot.rms_m_s2, RW_NAN, j->design->limit_m_s2, spot.at.distance_m);
}

static void end_window(rw_rough_spots *j, const rw_ride *ride) {
    rw_ride_state state = {0};
    rw_ride_read(ride, &state);
    /* The hand that turned it is no fault of the track. */
    if (state.turns != j->turns) j->finder = (rw_spot_finder){.limit_m_s2 = j->design->limit_m_s2};
    else j->unjudged = WINDOW;
    j->turns = state.turns;
    j->in_window = j->filled = 0;
}

void rw_rough_spots_judge(rw_rough_spots *j, const rw_ride *ride, const rw_ride_estimate *estimate,
                          rw_real speed_m_s) {
    const rw_rough_spots_design *d = j->design;
    judge_a_slice(j);
    j->path_m += (double)rw_odometer_advance(&j->odometer, speed_m_s, d->rate_hz);
    const size_t start = slice_start(d, j->filled), stop = slice_start(d, j->filled + 1);
    if (j->in_window == (start + stop) / 2) {
        const bool fresh = j->odometer.fresh_for > 0;
        j->slice.at = (rw_ride_location){j->samples / (double)d->rate_hz,
                                         fresh ? (double)j->odometer.speed_m_s : (double)NAN,
                                         fresh || j->path_m > 0 ? j->path_m : (double)NAN,
                                         NAN,
                                         NAN,
                                         NAN};
    }
    j->samples++;
    j->slice.lateral_m2_s4 += rw_max(rw_square(estimate->weighted_m_s2[1]), 0) * SECOND / d->rate_hz;
    j->slice.vertical_m2_s4 += rw_max(rw_square(estimate->weighted_m_s2[2]), 0) * SECOND / d->rate_hz;
    if (++j->in_window < stop) return;
    j->window[j->filled++] = j->slice;
    j->slice = (rw_ride_slice){0};
    if (j->filled == WINDOW) end_window(j, ride);
}
