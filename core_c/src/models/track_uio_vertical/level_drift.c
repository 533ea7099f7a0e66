#include "level_drift.h"

enum { N = DRIFT_STATES, RISE = N };

/* The long waves of the ERRI B176 level spectra, between their low and high levels. */
static const rw_real LEVEL_RMS_M = (rw_real)0.006, LEVEL_CORRELATION_M = 50;
/* How far a standing wheel's estimate wanders from one knot to the next. */
static const rw_real STANDING_RMS_M = (rw_real)1e-4;
static const rw_real FIRST_RATE_RMS_M_S = (rw_real)0.1, FIRST_OFFSET_RMS_M_S2 = (rw_real)0.02;
/* Braking, curves, cant and changes of gradient all look like a changing offset. These are densities of its
 * random walk in (m/s2)^2 / s, from a quiet sensor to a vertical curve. */
static const rw_real OFFSET_WANDER[DRIFT_SMOOTHERS] = {(rw_real)1e-9, (rw_real)1e-8, (rw_real)1e-7,
                                                       (rw_real)1e-6, (rw_real)1e-5, (rw_real)1e-4,
                                                       (rw_real)1e-3, (rw_real)1e-2, (rw_real)1e-1};
/* A misfit fades over the lag, and is capped so that a smoother which a curve has ruled out returns soon. */
static const rw_real MISFIT_KEPT = 1 - (rw_real)1 / DRIFT_LAGS, MOST_MISFIT = 30;
/* Each new knot shifts the older ones a little. Were each taken at one lag, those shifts would be noise in
 * the short waves, so each is a tapered mean over so many lags. */
enum { BLENDED_LAGS = DRIFT_LAGS / 2 };

void rw_drift_start(rw_drift *drift) {
    *drift = (rw_drift){0};
    for (rw_drift_smoother *s = drift->smoothers; s < drift->smoothers + DRIFT_SMOOTHERS; s++) {
        s->P[DRIFT_LEVEL][DRIFT_LEVEL] = rw_square(LEVEL_RMS_M);
        s->P[DRIFT_RATE][DRIFT_RATE] = rw_square(FIRST_RATE_RMS_M_S);
        s->P[DRIFT_OFFSET][DRIFT_OFFSET] = rw_square(FIRST_OFFSET_RMS_M_S2);
    }
}

/* The next state and the rise up to it are G x + w, and w has the covariance Q. */
typedef struct span_model {
    rw_real G[N + 1][N], Q[N + 1][N + 1];
} span_model;

static span_model model_span(rw_real t, rw_real travel_m, rw_real noise, rw_real wander) {
    const rw_real kept = rw_exp(-travel_m / LEVEL_CORRELATION_M), t2 = t * t, t3 = t2 * t;
    const rw_real fresh = rw_square(LEVEL_RMS_M) * (1 - kept * kept);
    const rw_real rate_rise = noise * t2 / 2 + wander * t2 * t2 / 8;
    const rw_real rise = fresh + rw_square(STANDING_RMS_M) + noise * t3 / 3 + wander * t3 * t2 / 20;
    return (span_model){.G = {{kept, 0, 0}, {0, 1, t}, {0, 0, 1}, {kept - 1, t, t2 / 2}},
                        .Q = {{fresh, 0, 0, fresh},
                              {0, noise * t + wander * t3 / 3, wander * t2 / 2, rate_rise},
                              {0, wander * t2 / 2, wander * t, wander * t3 / 6},
                              {fresh, rate_rise, wander * t3 / 6, rise}}};
}

static void advance(const span_model *model, const rw_real from[N], rw_real to[N + 1]) {
    for (int i = 0; i <= N; i++) to[i] = rw_dot(model->G[i], from, N);
}

static void smooth(rw_drift_smoother *s, const span_model *model, rw_real rise_m) {
    rw_real x[N + 1], P[N + 1][N + 1], GP[N + 1][N];
    advance(model, s->x, x);
    for (int i = 0; i <= N; i++) {
        for (int j = 0; j < N; j++) GP[i][j] = rw_dot(model->G[i], s->P[j], N);
        for (int j = 0; j <= i; j++) P[i][j] = P[j][i] = rw_dot(GP[i], model->G[j], N) + model->Q[i][j];
    }
    const rw_real innovation = rise_m - x[RISE], variance = P[RISE][RISE];
    s->misfit = MISFIT_KEPT * s->misfit + (rw_square(innovation) / variance + rw_log(variance)) / 2;

    for (int lag = DRIFT_LAGS - 1; lag > 0; lag--) s->past[lag] = s->past[lag - 1];
    s->past[0] = (rw_past_level){.mean_m = s->x[DRIFT_LEVEL], .variance_m2 = s->P[DRIFT_LEVEL][DRIFT_LEVEL]};
    rw_copy(s->past[0].shared, s->P[DRIFT_LEVEL], N);
    for (rw_past_level *past = s->past; past < s->past + DRIFT_LAGS; past++) {
        rw_real shared[N + 1];
        advance(model, past->shared, shared);
        const rw_real gain = shared[RISE] / variance;
        past->mean_m += gain * innovation;
        past->variance_m2 -= gain * shared[RISE];
        for (int i = 0; i < N; i++) past->shared[i] = shared[i] - gain * P[RISE][i];
    }
    for (int i = 0; i < N; i++) {
        const rw_real gain = P[RISE][i] / variance;
        s->x[i] = x[i] + gain * innovation;
        for (int j = 0; j <= i; j++) s->P[i][j] = s->P[j][i] = P[i][j] - gain * P[RISE][j];
    }
}

static bool weigh(rw_drift_smoother *smoothers, rw_real odds[DRIFT_SMOOTHERS]) {
    rw_real best = smoothers[0].misfit, total = 0;
    for (int i = 0; i < DRIFT_SMOOTHERS; i++) {
        if (!isfinite(smoothers[i].misfit)) return false;
        best = rw_min(best, smoothers[i].misfit);
    }
    for (int i = 0; i < DRIFT_SMOOTHERS; i++) {
        smoothers[i].misfit = rw_min(smoothers[i].misfit - best, MOST_MISFIT);
        total += odds[i] = rw_exp(-smoothers[i].misfit);
    }
    for (int i = 0; i < DRIFT_SMOOTHERS; i++) odds[i] /= total;
    return true;
}

static void blend(rw_drift *drift, const rw_real odds[DRIFT_SMOOTHERS]) {
    const rw_real wander = rw_dot(odds, OFFSET_WANDER, DRIFT_SMOOTHERS);
    for (int k = 1; k <= BLENDED_LAGS; k++) {
        const int lag = DRIFT_LAGS - k;
        const rw_real taper = (1 - rw_cos(2 * RW_PI * (rw_real)k / (BLENDED_LAGS + 1))) / (BLENDED_LAGS + 1);
        rw_real mean_m = 0, variance_m2 = 0;
        for (int i = 0; i < DRIFT_SMOOTHERS; i++) mean_m += odds[i] * drift->smoothers[i].past[lag].mean_m;
        for (int i = 0; i < DRIFT_SMOOTHERS; i++) {
            const rw_past_level *past = &drift->smoothers[i].past[lag];
            variance_m2 += odds[i] * (past->variance_m2 + rw_square(past->mean_m - mean_m));
        }
        drift->knots[lag + 1].level_m += taper * mean_m;
        drift->knots[lag + 1].variance_m2 += taper * variance_m2;
        drift->knots[lag + 1].wander += taper * wander;
    }
}

bool rw_drift_add(rw_drift *drift, rw_real knot_s, rw_real travel_m, rw_real rise_m, rw_real noise_density) {
    const rw_real bend_m = rise_m - (drift->knots[0].rise_m - drift->rate_taken_m_s * knot_s);
    for (int k = DRIFT_KNOTS - 1; k > 0; k--) drift->knots[k] = drift->knots[k - 1];
    drift->knots[0] = (rw_knot){.rise_m = rise_m, .bend_m = bend_m, .noise_density = noise_density};
    for (int i = 0; i < DRIFT_SMOOTHERS; i++) {
        const span_model model = model_span(knot_s, travel_m, noise_density, OFFSET_WANDER[i]);
        smooth(&drift->smoothers[i], &model, rise_m);
    }
    rw_real odds[DRIFT_SMOOTHERS];
    if (!weigh(drift->smoothers, odds)) return false;
    blend(drift, odds);
    drift->rate_taken_m_s = drift->smoothers[DRIFT_SMOOTHERS - 1].x[DRIFT_RATE];
    for (int i = 0; i < DRIFT_SMOOTHERS; i++) drift->smoothers[i].x[DRIFT_RATE] -= drift->rate_taken_m_s;
    return true;
}

/* The drift's second difference at a knot. */
static rw_real drift_bend(const rw_knot *knot) {
    return knot[-1].bend_m - (knot[-1].level_m - 2 * knot->level_m + knot[1].level_m);
}

/* The drift is Lagrange's cubic through the four nearest knots, which follows an offset's parabola exactly.
 */
rw_real rw_drift_level(const rw_drift *drift, rw_real share, rw_real risen_m, rw_real *variance_m2) {
    const rw_knot *start = &drift->knots[RW_LEVEL_LAG_KNOTS], *end = start - 1;
    const rw_real chord_m = share * (end->rise_m - (end->level_m - start->level_m));
    const rw_real bow_m =
        share * (share - 1) / 6 * ((2 - share) * drift_bend(start) + (1 + share) * drift_bend(end));
    *variance_m2 = start->variance_m2 + share * (end->variance_m2 - start->variance_m2);
    return start->level_m + risen_m - chord_m - bow_m;
}

rw_real rw_drift_cutoff_rad_m(rw_real wander, rw_real speed_m_s) {
    const rw_real level = 2 * rw_square(LEVEL_RMS_M) / LEVEL_CORRELATION_M;
    return rw_sqrt(rw_sqrt(wander / (level * speed_m_s))) / speed_m_s;
}

/* A Wiener smoother's error has the spectrum 1 / (1 / level + 1 / drift). At the wavenumber k the level's is
 * 2 rms^2 L / (1 + k^2 L^2), and the drift's is wander / (speed^5 k^6). */
rw_real rw_drift_band_variance_m2(rw_real cutoff_rad_m, const rw_level_band *band) {
    enum { PARTS = 8 };
    const rw_real half_step = rw_sqrt(rw_sqrt(rw_sqrt(rw_sqrt(band->longest_m / band->shortest_m))));
    const rw_real cutoff_4 = rw_square(rw_square(cutoff_rad_m));
    rw_real sum = 0, k = 2 * RW_PI / band->longest_m * half_step;
    for (int i = 0; i < PARTS; i++, k *= rw_square(half_step)) {
        const rw_real kl_2 = rw_square(k * LEVEL_CORRELATION_M);
        sum += k * cutoff_4 / (cutoff_4 * (1 + kl_2) + rw_square(k * k) * kl_2);
    }
    return 2 * rw_square(LEVEL_RMS_M) * LEVEL_CORRELATION_M / RW_PI * sum * (half_step - 1 / half_step);
}
