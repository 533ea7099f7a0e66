#include "car_plausibility.h"

static const rw_real BUMP_S = (rw_real)0.15;
/* More than an accelerometer's offset and a road's camber give. */
static const rw_real CLEAR_TURN_M_S2 = (rw_real)0.9;
/* When a slide swings over, the yaw rate changes its sign before ay does, but by less than this. */
static const rw_real LONGEST_OPPOSED_S = (rw_real)1.5;
/* The lateral speed changes so fast only in a spin or a crash. */
static const rw_real IMPOSSIBLE_M_S2 = 25;
/* Tyres that slip by more than this push, also on ice, and so turn the car. */
static const rw_real SLIDING_RAD = (rw_real)0.05, LONGEST_UNFORCED_S = (rw_real)1.5;
/* For so long, ax may carry the speed while the wheels lock or spin. */
static const rw_real LONGEST_WHEEL_SLIP_S = 1;
/* Past 45 degrees the car spins, or the filter is lost. */
static const rw_real MOST_SIDESLIP_RAD = (rw_real)0.785;
static const rw_real SETTLING_S = (rw_real)0.5;

void rw_car_note_restart(rw_car_plausibility *check) {
    check->unforced_s = check->wheel_slip_s = 0;
    check->settling_s = SETTLING_S;
}

void rw_car_check_signals(rw_car_plausibility *check, const rw_car_signals *signals) {
    const rw_car_signal *each = signals->each;
    const rw_real step_s = signals->step_s;
    const bool has_ay = rw_car_signal_is_fresh(signals, RW_SIDESLIP_AY);
    const bool has_yaw_rate = rw_car_signal_is_fresh(signals, RW_SIDESLIP_YAW_RATE);
    const rw_real ay = each[RW_SIDESLIP_AY].value;
    const rw_real turning = each[RW_SIDESLIP_SPEED].value * each[RW_SIDESLIP_YAW_RATE].value;
    rw_car_follow(true, &check->ay_m_s2, has_ay ? ay : turning, step_s / BUMP_S);
    rw_car_follow(true, &check->turning_m_s2, has_yaw_rate ? turning : ay, step_s / BUMP_S);
    check->settling_s = rw_max(check->settling_s - step_s, 0);
    if (!(has_ay && has_yaw_rate)) {
        check->agreement_s = rw_max(check->agreement_s, 0);
    } else if (each[RW_SIDESLIP_SPEED].value > 0 &&
               rw_min(rw_abs(check->ay_m_s2), rw_abs(check->turning_m_s2)) > CLEAR_TURN_M_S2) {
        const rw_real change_s = check->ay_m_s2 * check->turning_m_s2 > 0 ? step_s : -step_s;
        check->agreement_s = rw_clamp(check->agreement_s + change_s, -LONGEST_OPPOSED_S, LONGEST_OPPOSED_S);
    }
    check->opposed = rw_car_has_reached(signals, -check->agreement_s, check->opposed ? step_s : BUMP_S);
    check->contradictory = check->opposed || rw_abs(check->ay_m_s2 - check->turning_m_s2) > IMPOSSIBLE_M_S2;
}

static rw_real curvature_per_m(const rw_car_signals *signals) {
    if (!rw_car_signal_is_fresh(signals, RW_SIDESLIP_YAW_RATE)) return 0;
    return signals->each[RW_SIDESLIP_YAW_RATE].value / signals->each[RW_SIDESLIP_SPEED].value;
}

rw_real rw_car_rear_slip_rad(const rw_car_signals *signals, rw_real sideslip_rad, rw_real rear_axle_m) {
    return rw_atan(rear_axle_m * curvature_per_m(signals)) - sideslip_rad;
}

bool rw_car_has_diverged(rw_car_plausibility *check, const rw_car_signals *signals, const rw_channel *speed,
                         rw_real sideslip_rad, rw_real rear_axle_m) {
    const rw_real slip_rad = rw_car_rear_slip_rad(signals, sideslip_rad, rear_axle_m);
    const rw_real side = slip_rad > 0 ? 1 : -1;
    const bool forced = rw_max(side * check->ay_m_s2, side * check->turning_m_s2) > CLEAR_TURN_M_S2;
    const bool unforced = rw_abs(slip_rad) > SLIDING_RAD && !forced;
    check->unforced_s = unforced ? rw_car_later(signals, check->unforced_s) : 0;
    check->wheel_slip_s = speed->gated_in_a_row ? rw_car_later(signals, check->wheel_slip_s) : 0;
    return check->contradictory || rw_car_has_reached(signals, check->unforced_s, LONGEST_UNFORCED_S) ||
           rw_car_has_reached(signals, check->wheel_slip_s, LONGEST_WHEEL_SLIP_S) ||
           !(rw_abs(sideslip_rad) < MOST_SIDESLIP_RAD);
}

rw_real rw_car_unseen_variance(const rw_unseen_sideslip *unseen, const rw_car_signals *signals) {
    return rw_square(unseen->alignment_rad) + rw_square(unseen->centre_m * curvature_per_m(signals)) +
           rw_square(unseen->sway_m_s / signals->each[RW_SIDESLIP_SPEED].value);
}
