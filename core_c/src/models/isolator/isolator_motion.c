#include "isolator_motion.h"

/* Long enough to quieten the speed, and short against the fastest swing of an isolator. */
#define SMOOTHING_S ((rw_real)0.03)
/* Below this, friction is that of sticking and creep. */
#define SLOWEST_M_S ((rw_real)0.001)
/* Longer than a reversal. */
#define REST_AFTER_S ((rw_real)0.5)

/* The pull is that of all the time since the last position, so a gap in them makes no burst of speed. */
static void move_anchor(rw_play *p, const rw_real position_m[2]) {
    if (!p->placed) rw_copy(p->anchor_m, position_m, 2);
    p->placed = true;
    const rw_real reach[2] = {position_m[0] - p->anchor_m[0], position_m[1] - p->anchor_m[1]};
    const rw_real distance = rw_norm(reach), pull = rw_max(distance - p->length_m, 0);
    for (size_t i = 0; distance > 0 && i < 2; i++) {
        p->direction[i] = reach[i] / distance;
        p->anchor_m[i] += pull * p->direction[i];
    }
    p->speed_m_s += (pull - p->speed_m_s * p->gap_s) / (SMOOTHING_S + p->gap_s);
    p->gap_s = 0;
    p->travel_m += pull;
    if (p->travel_m > p->slack_m) p->travel_m = 0, p->moving_for_s = REST_AFTER_S;
    p->sliding = distance > p->length_m - p->slack_m;
}

void rw_play_follow(rw_play *p, const rw_real position_m[2], rw_real step_s) {
    p->sliding = false;
    p->gap_s += step_s;
    p->moving_for_s -= step_s;
    if (rw_all_finite(position_m, 2)) move_anchor(p, position_m);
    p->moving = p->moving_for_s > 0;
    if (!p->moving) p->speed_m_s = p->moving_for_s = 0;
    p->sliding &= p->speed_m_s > SLOWEST_M_S;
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
