#include "damper_step.h"

rw_status rw_damper_periodic_forces(const rw_damper *dampers, size_t count, const double *rates_m_s,
                                    size_t samples, double step_s, double *forces_N) {
    if (!dampers || !rates_m_s || !forces_N || !(step_s > 0)) return RW_BAD_ARGUMENT;
    for (size_t n = 0; n < count; n++)
        if (!(dampers[n].free_play_m >= 0)) return RW_BAD_ARGUMENT;
    for (size_t n = 0; n < count; n++, rates_m_s += samples, forces_N += samples) {
        rw_damper_rule rule = rw_damper_rule_for(dampers + n, step_s);
        for (size_t k = samples - samples / RW_RUN_IN_DIVISOR; k < 2 * samples; k++) {
            const size_t i = k < samples ? k : k - samples;
            RW_DAMPER_STEP(double, rw_limited, rule, rates_m_s[i], forces_N[i]);
        }
    }
    return RW_OK;
}
