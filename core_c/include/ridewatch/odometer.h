/* From a speed signal with noise and gaps to the distance run. */
#ifndef RIDEWATCH_ODOMETER_H
#define RIDEWATCH_ODOMETER_H

#include "ridewatch/common.h"

/* Faster than any train: a corrupt sample. */
#define RW_IMPOSSIBLE_M_S 170

#ifdef __cplusplus
extern "C" {
#endif

/* All zero at the start. */
typedef struct rw_odometer {
    rw_real speed_m_s; /* Never negative, and held over a gap. */
    size_t fresh_for;  /* Samples until the speed is stale, which it is at zero. */
    bool reverse, started;
} rw_odometer;

/* Gives the distance run since the last sample, which is never negative. */
rw_real rw_odometer_advance(rw_odometer *odometer, rw_real measured_m_s, rw_real rate_hz);

#ifdef __cplusplus
}
#endif
#endif
