/* One step of a damper. It has no branch, so that a loop over dampers runs in vector lanes. */
#ifndef RIDEWATCH_DAMPER_STEP_H
#define RIDEWATCH_DAMPER_STEP_H

#include "ridewatch/damper.h"

/* The share of a period that is run first, for the series spring to forget its start. */
enum { RW_RUN_IN_DIVISOR = 8 };

/* The fields of a damper for one length of step, as scalars or as vectors. All but the shares are forces. */
#define RW_DAMPER_RULE(type)                                                                                 \
    struct {                                                                                                 \
        type spring, closed_share, open_share, at_blow_off, most_play, carried;                              \
    }
typedef RW_DAMPER_RULE(double) rw_damper_rule;

static inline double rw_damper_lag_s(const rw_damper *d) {
    return d->damping_Ns_per_m / d->series_stiffness_N_per_m;
}

static inline rw_damper_rule rw_damper_rule_for(const rw_damper *d, double step_s) {
    const double spring = d->series_stiffness_N_per_m * step_s / 2;
    const double closed = d->damping_Ns_per_m, open = closed * d->slope_above_knee;
    return (rw_damper_rule){.spring = spring,
                            .closed_share = closed / (closed + spring),
                            .open_share = open / (open + spring),
                            .at_blow_off = (closed + spring) * d->knee_m_per_s,
                            /* Play counts as the force that the series spring would give over it. */
                            .most_play = d->series_stiffness_N_per_m * d->free_play_m / 2};
}

/* force + play = carried + spring (rate - piston), and force = curve(piston). `locked` is the force with the
 * piston at rest. `limited(x, most)` holds x within plus and minus `most`. */
#define RW_DAMPER_STEP(type, limited, rule, rate_m_s, force_N)                                               \
    do {                                                                                                     \
        const type stretch = (rule).carried + (rule).spring * (rate_m_s);                                    \
        const type play = limited(stretch, (rule).most_play), locked = stretch - play;                       \
        const type below = limited(locked, (rule).at_blow_off);                                              \
        (force_N) = below * (rule).closed_share + (locked - below) * (rule).open_share;                      \
        (rule).carried = 2 * (force_N) + (2 * play - (rule).carried);                                        \
    } while (0)

static inline double rw_limited(double value, double most) {
    return value > most ? most : value < -most ? -most : value;
}

#endif
