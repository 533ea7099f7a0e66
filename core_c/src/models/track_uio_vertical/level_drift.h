/* Parts a twice-integrated acceleration into the track's level and the integrators' drift, knot by knot.
 *
 * The level is a bounded random profile in distance, and the drift is smooth in time. How smooth is not
 * known, so several fixed-lag Kalman smoothers run side by side and are weighed by their likelihood. They see
 * only the rise from one knot to the next, so no number grows with the run. */
#ifndef RIDEWATCH_LEVEL_DRIFT_H
#define RIDEWATCH_LEVEL_DRIFT_H

#include "models/real_math.h"
#include "ridewatch/track_level.h"

enum { DRIFT_LEVEL, DRIFT_RATE, DRIFT_OFFSET, DRIFT_STATES };
/* The cubic between two knots needs one more on each side, so smoothing ends two knots short of the lag. */
enum { DRIFT_SMOOTHERS = 9, DRIFT_LAGS = RW_LEVEL_LAG_KNOTS - 2, DRIFT_KNOTS = RW_LEVEL_LAG_KNOTS + 2 };

/* The level at an earlier knot, and its covariance with the present state. */
typedef struct rw_past_level {
    rw_real mean_m, variance_m2, shared[DRIFT_STATES];
} rw_past_level;

typedef struct rw_drift_smoother {
    rw_real x[DRIFT_STATES], P[DRIFT_STATES][DRIFT_STATES];
    rw_real misfit; /* The recent negative log-likelihood, less that of the best smoother. */
    rw_past_level past[DRIFT_LAGS];
} rw_drift_smoother;

typedef struct rw_knot {
    rw_real rise_m; /* Of the height, since the knot before. */
    rw_real bend_m; /* The height's second difference, at the knot before. */
    rw_real level_m, variance_m2;
    rw_real noise_density; /* The highest since the knot before. */
    rw_real wander;        /* The density of the offset's random walk, as the smoothers' odds have it. */
} rw_knot;

/* Arrays over knots begin with the newest. */
typedef struct rw_drift {
    rw_drift_smoother smoothers[DRIFT_SMOOTHERS];
    rw_knot knots[DRIFT_KNOTS];
    rw_real rate_taken_m_s;
} rw_drift;

void rw_drift_start(rw_drift *drift);

/* Adds a knot. The caller must take `rate_taken_m_s` more off the height's rate from here on.
 * False if the smoothers have lost their way and must be started again. */
bool rw_drift_add(rw_drift *drift, rw_real knot_s, rw_real travel_m, rw_real rise_m, rw_real noise_density);

/* The level at a `share` of the way through the span that ended RW_LEVEL_LAG_KNOTS - 1 knots before the
 * newest, where the height had risen by `risen_m` within that span. */
rw_real rw_drift_level(const rw_drift *drift, rw_real share, rw_real risen_m, rw_real *variance_m2);

/* What was given for that span. */
static inline rw_real rw_drift_noise_density(const rw_drift *drift) {
    return drift->knots[RW_LEVEL_LAG_KNOTS - 1].noise_density;
}

static inline rw_real rw_drift_wander(const rw_drift *drift) {
    return drift->knots[RW_LEVEL_LAG_KNOTS - 1].wander;
}

/* The wavenumber below which an offset that wanders so outweighs the level, and the smoother takes both. */
rw_real rw_drift_cutoff_rad_m(rw_real wander, rw_real speed_m_s);

/* The variance of the error that this leaves in a band. */
rw_real rw_drift_band_variance_m2(rw_real cutoff_rad_m, const rw_level_band *band);

#endif
