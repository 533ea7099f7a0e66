#include "ridewatch/damper.h"

#include <math.h>

/* The share of a period that is run first, for the series spring to forget its start. */
enum { RUN_IN_DIVISOR = 8 };

static void follow_stroke(const rw_damper *d, double free_play_m, const double *rates_m_s, size_t samples,
                          double step_s, double *forces_N) {
    const double spring = d->series_stiffness_N_per_m * step_s / 2;
    const double closed = d->damping_Ns_per_m, open = closed * d->slope_above_knee;
    const double closed_share = closed / (closed + spring), open_share = open / (open + spring);
    const double at_blow_off = (closed + spring) * d->knee_m_per_s;
    /* The play that is taken up counts as the force that the series spring would give over it. */
    const double most_play = d->series_stiffness_N_per_m * free_play_m / 2;
    double carried = 0;
    for (size_t k = samples - samples / RUN_IN_DIVISOR; k < 2 * samples; k++) {
        const size_t i = k < samples ? k : k - samples;
        /* force + play = carried + spring (rate - piston), and force = curve(piston).
         * `locked` is the force with the piston at rest. */
        const double stretch = carried + spring * rates_m_s[i];
        const double play = fabs(stretch) < most_play ? stretch : copysign(most_play, stretch);
        const double locked = stretch - play, beyond = fabs(locked) - at_blow_off;
        forces_N[i] = beyond <= 0 ? locked * closed_share
                                  : copysign(at_blow_off * closed_share + beyond * open_share, locked);
        carried = 2 * (forces_N[i] + play) - carried;
    }
}

rw_status rw_damper_periodic_forces(const rw_damper *dampers, size_t count, const double *rates_m_s,
                                    size_t samples, double step_s, double *forces_N) {
    if (!dampers || !rates_m_s || !forces_N || !(step_s > 0)) return RW_BAD_ARGUMENT;
    for (size_t n = 0; n < count; n++)
        follow_stroke(dampers + n, 0, rates_m_s + n * samples, samples, step_s, forces_N + n * samples);
    return RW_OK;
}

rw_status rw_damper_periodic_forces_with_play(const rw_damper *dampers, const double *free_play_m, size_t count,
                                              const double *rates_m_s, size_t samples, double step_s,
                                              double *forces_N) {
    if (!dampers || !free_play_m || !rates_m_s || !forces_N || !(step_s > 0)) return RW_BAD_ARGUMENT;
    for (size_t n = 0; n < count; n++) {
        if (!(free_play_m[n] >= 0)) return RW_BAD_ARGUMENT;
        follow_stroke(dampers + n, free_play_m[n], rates_m_s + n * samples, samples, step_s,
                      forces_N + n * samples);
    }
    return RW_OK;
}
