#include "ride_axes.h"

#define LONGEST_MEAN_S ((rw_real)120)
#define RECENT_S ((rw_real)0.5)
#define CHOOSING_S ((rw_real)5)
/* No ride moves the recent mean so far. It is a turn of 26 degrees. */
#define TURNED_M_S2 ((rw_real)4.5)

/* What a train's own acceleration may add to the mean: full braking, a whole change of speed spread over the
 * time averaged, and what curves and offsets leave in the end. */
#define BRAKING_M_S2 ((rw_real)1.4)
#define SPEED_CHANGE_M_S ((rw_real)25)
#define LASTING_M_S2 ((rw_real)0.35)

/* The cosine beyond which the sensor's x is too upright to point forward. */
#define UPRIGHT ((rw_real)0.9)

static rw_real length(const rw_real vector[3]) { return rw_sqrt(rw_dot(vector, vector, 3)); }

static rw_ride_gravity gravity_of(rw_real size_m_s2) {
    const rw_real share = size_m_s2 / RW_GRAVITY_M_S2;
    if (rw_abs(share - 1) < (rw_real)0.3) return RW_RIDE_GRAVITY_FELT;
    const bool in_g = rw_abs(size_m_s2 - 1) < (rw_real)0.1;
    return share < (rw_real)0.3 && !in_g ? RW_RIDE_GRAVITY_ABSENT : RW_RIDE_GRAVITY_WRONG_SIZE;
}

/* A tilt that the train's acceleration can explain is none: most sensors are mounted square. */
static void find_up(const rw_ride_axes *axes, rw_real size_m_s2, rw_real up[3]) {
    const rw_real *mean = axes->mean_m_s2;
    size_t nearest = 0;
    for (size_t i = 1; i < 3; i++)
        if (rw_abs(mean[i]) > rw_abs(mean[nearest])) nearest = i;
    const rw_real explained = rw_clamp(SPEED_CHANGE_M_S / axes->averaged_s, LASTING_M_S2, BRAKING_M_S2);
    const bool square = rw_square(size_m_s2) - rw_square(mean[nearest]) < rw_square(explained);
    for (size_t i = 0; i < 3; i++)
        up[i] = !square ? mean[i] / size_m_s2 : i != nearest ? 0 : mean[i] > 0 ? 1 : -1;
}

static void complete_from_up(rw_ride_axes *axes) {
    rw_real *forward = axes->rows[0], *left = axes->rows[1];
    const rw_real *up = axes->rows[2];
    if (axes->averaged_s < CHOOSING_S || rw_abs(up[axes->ahead]) > (1 + UPRIGHT) / 2)
        axes->ahead = rw_abs(up[0]) > UPRIGHT;
    for (size_t i = 0; i < 3; i++) forward[i] = (i == axes->ahead) - up[axes->ahead] * up[i];
    const rw_real size = length(forward);
    for (size_t i = 0; i < 3; i++) forward[i] /= size;
    for (size_t i = 0; i < 3; i++)
        left[i] = up[(i + 1) % 3] * forward[(i + 2) % 3] - up[(i + 2) % 3] * forward[(i + 1) % 3];
}

void rw_ride_axes_start(rw_ride_axes *axes) {
    *axes = (rw_ride_axes){.rows = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
}

bool rw_ride_axes_follow(rw_ride_axes *axes, const rw_real reading_m_s2[3], rw_real step_s) {
    rw_real apart_m_s2[3];
    axes->averaged_s = rw_min(axes->averaged_s + step_s, LONGEST_MEAN_S);
    const rw_real share = step_s / axes->averaged_s, recent_share = rw_max(share, step_s / RECENT_S);
    for (size_t i = 0; i < 3; i++) {
        axes->mean_m_s2[i] += share * (reading_m_s2[i] - axes->mean_m_s2[i]);
        axes->recent_m_s2[i] += recent_share * (reading_m_s2[i] - axes->recent_m_s2[i]);
        if (rw_abs(axes->recent_m_s2[i]) < RW_NEGLIGIBLE) axes->recent_m_s2[i] = 0;
        apart_m_s2[i] = axes->recent_m_s2[i] - axes->mean_m_s2[i];
    }
    const rw_real size_m_s2 = length(axes->mean_m_s2);
    axes->gravity = gravity_of(size_m_s2);
    if (axes->gravity == RW_RIDE_GRAVITY_FELT) find_up(axes, size_m_s2, axes->rows[2]);
    else rw_copy(axes->rows[2], (const rw_real[]){0, 0, 1}, 3);
    complete_from_up(axes);
    const bool turned = length(apart_m_s2) > TURNED_M_S2;
    if (turned) axes->averaged_s = 0;
    return turned;
}
