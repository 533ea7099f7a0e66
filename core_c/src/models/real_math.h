/* libm in the precision of rw_real. <tgmath.h> would do, but does not compile with every embedded libc. */
#ifndef RIDEWATCH_REAL_MATH_H
#define RIDEWATCH_REAL_MATH_H

#include "../support.h"

#ifdef RW_FLOAT32
#define RW_LIBM(name) name##f
#else
#define RW_LIBM(name) name
#endif
#define rw_atan RW_LIBM(atan)
#define rw_atan2 RW_LIBM(atan2)
#define rw_cos RW_LIBM(cos)
#define rw_exp RW_LIBM(exp)
#define rw_max RW_LIBM(fmax)
#define rw_min RW_LIBM(fmin)
#define rw_pow RW_LIBM(pow)
#define rw_sin RW_LIBM(sin)

#define RW_PI ((rw_real)3.14159265358979323846)
#define RW_GRAVITY_M_S2 ((rw_real)9.81)

static inline rw_real rw_square(rw_real value) { return value * value; }

static inline rw_real rw_clamp(rw_real value, rw_real least, rw_real most) {
    return rw_min(rw_max(value, least), most);
}

#endif
