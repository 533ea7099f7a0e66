#include "ridewatch/damper.h"

#include <math.h>

/* The share of a period that is run first, for the series spring to forget its start. */
enum { RUN_IN_DIVISOR = 8 };

rw_status rw_damper_periodic_forces(const rw_damper *dampers, size_t count, const double *rates_m_s,
                                    size_t samples, double step_s, double *forces_N) {
    if (!dampers || !rates_m_s || !forces_N || !(step_s > 0)) return RW_BAD_ARGUMENT;
    for (const rw_damper *d = dampers; d < dampers + count; d++, rates_m_s += samples, forces_N += samples) {
        const double spring = d->series_stiffness_N_per_m * step_s / 2;
        const double closed = d->damping_Ns_per_m, open = closed * d->slope_above_knee;
        const double closed_share = closed / (closed + spring), open_share = open / (open + spring);
        const double at_blow_off = (closed + spring) * d->knee_m_per_s;
        double carried = 0;
        for (size_t k = samples - samples / RUN_IN_DIVISOR; k < 2 * samples; k++) {
            const size_t i = k < samples ? k : k - samples;
            /* force = carried + spring (rate - piston) = curve(piston); `locked` has the piston at rest. */
            const double locked = carried + spring * rates_m_s[i], beyond = fabs(locked) - at_blow_off;
            forces_N[i] = beyond <= 0 ? locked * closed_share
                                      : copysign(at_blow_off * closed_share + beyond * open_share, locked);
            carried = 2 * forces_N[i] - carried;
        }
    }
    return RW_OK;
}
