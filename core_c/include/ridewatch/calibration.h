/* Undoes the gains and delays of a vehicle's sensors, in a replay and ahead of an exported monitor.
 *
 * A fractional delay is a least-squares FIR filter. Beside a gap its taps are fitted anew to the samples that
 * are there, so that the gap grows no wider. */
#ifndef RIDEWATCH_CALIBRATION_H
#define RIDEWATCH_CALIBRATION_H

#include "ridewatch/common.h"

/* A fractional delay reaches so many samples to each side. */
#define RW_DELAY_REACH 6
#define RW_DELAY_TAPS 13

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_calibration_design {
    size_t channels;
    /* One a channel: what it reads over the truth, and how late, in a whole number of samples and a rest. */
    const rw_real *gains, *whole_delays, *fractions;
    const rw_real *taps; /* RW_DELAY_TAPS a channel, from rw_delay_taps. */
    /* The rows that are kept before and after the one that comes out. They cover every delay's reach. */
    size_t behind, latency;
    /* Waiting for a late speed would delay every alarm, so it is extrapolated by its recent change. */
    struct {
        size_t channel, span_samples; /* The span is zero if the speed is not late. */
        rw_real late_spans;
        rw_real most_change_m_s; /* In a span. More is a wheel's slide, and is not extrapolated. */
    } speed;
} rw_calibration_design;

typedef struct rw_calibration {
    const rw_calibration_design *design;
    rw_real *rows, *speeds_m_s; /* Both are rings. */
    size_t oldest_row, oldest_speed, waiting;
} rw_calibration;

/* For a delay of up to half a sample either way. They take float64 to find. */
void rw_delay_taps(rw_real fraction, rw_real taps[RW_DELAY_TAPS]);

size_t rw_calibration_reals(const rw_calibration_design *design);

/* The design, its tables and `room` must stay valid. */
rw_status rw_calibration_init(rw_calibration *calibration, const rw_calibration_design *design, rw_real *room,
                              size_t reals);

/* Works in place, and gives the number of rows that came out. Each does so `latency` rows after it went in.
 */
size_t rw_calibration_run(rw_calibration *calibration, size_t samples, rw_real *rows);

#ifdef __cplusplus
}
#endif
#endif
