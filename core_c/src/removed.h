/* A sample that was removed is a NaN whose payload tells why, so the cause travels with it from the time base
 * to the screen that counts it. Arithmetic keeps a payload; where it does not, the sample counts as missing.
 */
#ifndef RIDEWATCH_REMOVED_H
#define RIDEWATCH_REMOVED_H

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef enum removal { NOT_REMOVED, SPIKE, CLIPPED } removal;

enum { REMOVAL_SHIFT = 40 }; /* High enough to outlast a conversion to float. */

static inline double removed_as(removal cause) {
    const uint64_t bits = UINT64_C(0x7FF8) << 48 | (uint64_t)cause << REMOVAL_SHIFT;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline removal removal_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    const uint64_t cause = bits >> REMOVAL_SHIFT & 0x7FF;
    return isnan(value) && cause <= CLIPPED ? (removal)cause : NOT_REMOVED;
}
#endif
