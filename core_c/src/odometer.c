#include "ridewatch/odometer.h"

#include "support.h"

/* Less is taken for the speed sensor's noise, and moves the odometer no further. */
static const rw_real STANDSTILL_M_S = (rw_real)0.1;
/* Braking at 1 m/s2 while the speed is held for this long puts the position out by 2 m. */
static const rw_real LONGEST_SPEED_GAP_S = 2;

rw_real rw_odometer_advance(rw_odometer *o, rw_real measured_m_s, rw_real rate_hz) {
    const rw_real before_m_s = o->speed_m_s, size_m_s = rw_abs(measured_m_s);
    if (size_m_s < RW_IMPOSSIBLE_M_S) {
        o->fresh_for = (size_t)(LONGEST_SPEED_GAP_S * rate_hz) + 1;
        o->speed_m_s = size_m_s < STANDSTILL_M_S ? 0 : size_m_s;
        if (o->speed_m_s > 0) o->reverse = measured_m_s < 0;
    } else if (o->fresh_for) {
        o->fresh_for--;
    }
    const bool started = o->started;
    o->started = true;
    return started ? (before_m_s + o->speed_m_s) / (2 * rate_hz) : 0;
}
