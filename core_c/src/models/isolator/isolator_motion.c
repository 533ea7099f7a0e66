#include "isolator_motion.h"

/* Long enough to quieten the speed, and short against the fastest swing of an isolator. */
#define SMOOTHING_S ((rw_real)0.03)
/* Below this, friction is that of sticking and creep. */
#define SLOWEST_M_S ((rw_real)0.001)
/* Longer than a reversal. */
#define REST_AFTER_S ((rw_real)0.5)

/* The pull is that of all the time since the last position, so a gap in them makes no burst of speed. */
static void drag(rw_leash *l, const rw_real position_m[2]) {
    if (!l->placed) rw_copy(l->anchor_m, position_m, 2);
    l->placed = true;
    const rw_real reach[2] = {position_m[0] - l->anchor_m[0], position_m[1] - l->anchor_m[1]};
    const rw_real distance = rw_norm(reach), pull = rw_max(distance - l->length_m, 0);
    for (size_t i = 0; distance > 0 && i < 2; i++) {
        l->direction[i] = reach[i] / distance;
        l->anchor_m[i] += pull * l->direction[i];
    }
    l->speed_m_s += (pull - l->speed_m_s * l->unseen_s) / (SMOOTHING_S + l->unseen_s);
    l->unseen_s = 0;
    l->travel_m += pull;
    if (l->travel_m > l->slack_m) l->travel_m = 0, l->moving_for_s = REST_AFTER_S;
    l->sliding = distance > l->length_m - l->slack_m;
}

void rw_leash_follow(rw_leash *l, const rw_real position_m[2], rw_real step_s) {
    l->sliding = false;
    l->unseen_s += step_s;
    l->moving_for_s -= step_s;
    if (rw_all_finite(position_m, 2)) drag(l, position_m);
    l->moving = l->moving_for_s > 0;
    if (!l->moving) l->speed_m_s = l->moving_for_s = 0;
    l->sliding &= l->speed_m_s > SLOWEST_M_S;
}

void rw_cycles_add(rw_cycles *c, rw_real work_J, rw_real position_m, rw_real swing_m) {
    c->energy_J += work_J;
    c->has_been_negative |= position_m < -swing_m;
    if (!c->has_been_negative || position_m < 0) return;
    c->has_been_negative = false;
    c->latest_J = c->energy_J - c->energy_at_start_J;
    c->energy_at_start_J = c->energy_J;
    c->count++;
}
