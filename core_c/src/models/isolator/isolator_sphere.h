/* The geometry of a slider on a sphere.
 *
 * A vector in the tangent plane is written as the horizontal one that it becomes when that plane is tilted
 * level, so lengths and angles are the true ones. */
#ifndef RIDEWATCH_ISOLATOR_SPHERE_H
#define RIDEWATCH_ISOLATOR_SPHERE_H

#include "models/real_math.h"

/* Beyond the rim of any bearing: the displacement or the radius is wrong. */
#define STEEPEST_SINE ((rw_real)0.9)

/* The surface's slope at the slider. The sine points uphill. */
typedef struct rw_slope {
    rw_real sine[2], cosine;
} rw_slope;

static inline rw_slope rw_slope_at(const rw_real position_m[2], rw_real length_m) {
    const rw_real x = position_m[0] / length_m, y = position_m[1] / length_m, square = x * x + y * y;
    return (rw_slope){{x, y}, square < rw_square(STEEPEST_SINE) ? rw_sqrt(1 - square) : RW_NAN};
}

/* The tangential force over the normal one, from the horizontal force over the vertical one. */
static inline void rw_slope_traction(const rw_slope *s, const rw_real force_ratio[2], rw_real traction[2]) {
    const rw_real uphill = rw_dot(force_ratio, s->sine, 2), normal = s->cosine + uphill;
    for (size_t i = 0; i < 2; i++)
        traction[i] =
            normal > 0 ? (force_ratio[i] - s->sine[i] * (1 + uphill / (1 + s->cosine))) / normal : RW_NAN;
}

/* The unit direction on the surface of a motion that has this direction in plan. */
static inline void rw_slope_direction(const rw_slope *s, const rw_real in_plan[2], rw_real direction[2]) {
    const rw_real rise = rw_dot(in_plan, s->sine, 2) / s->cosine, length = rw_sqrt(1 + rise * rise);
    for (size_t i = 0; i < 2; i++) direction[i] = (in_plan[i] + s->sine[i] * rise / (1 + s->cosine)) / length;
}

#endif
