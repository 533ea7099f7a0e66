#include "ridewatch/limit_alarms.h"

#include "support.h"

rw_status rw_limit_alarms_init(rw_limit_alarms *judge, const rw_limit_alarms_design *design) {
    if (!judge || !design || design->count > RW_MOST_LIMIT_RULES) return RW_BAD_ARGUMENT;
    for (size_t i = 0; i < design->count; i++) {
        const rw_limit_rule *rule = &design->rules[i];
        if (!rule->watched || rule->watched > RW_MOST_WATCHED || rule->gated > RW_MOST_GATES)
            return RW_BAD_ARGUMENT;
        judge->conditions[i] = rule->condition;
    }
    judge->design = design;
    rw_alarms_start(judge->alarms, RW_MOST_LIMIT_RULES);
    return RW_OK;
}

/* Negative inside the range, and NaN for an unknown value. */
static rw_real outside_by(rw_limit_range range, rw_real value) {
    return range.low - value > value - range.high ? range.low - value : value - range.high;
}

static bool follow(const rw_limit_rule *rule, const rw_real *row, rw_condition *condition, rw_alarm *alarm) {
    alarm->event = RW_ALARM_UNCHANGED;
    for (const rw_limit_gate *gate = rule->gates; gate < rule->gates + rule->gated; gate++)
        if (!(row[gate->column] >= gate->least)) return false;
    const rw_real *worst = row + rule->columns[0];
    rw_real most = -INFINITY;
    bool gone = true;
    for (size_t i = 0; i < rule->watched; i++) {
        const rw_real *estimate = row + rule->columns[i];
        const rw_real surely = outside_by(rule->allowed, estimate[0]) - rule->sigmas * estimate[1];
        if (surely > most) most = surely, worst = estimate;
        gone &= !(outside_by(rule->clearing, estimate[0]) > 0);
    }
    const bool met = most > 0;
    if (rw_condition_scan(condition, 1, &met, &gone)) return false;
    if (condition->active) {
        const rw_real limit = worst[0] < rule->allowed.low ? rule->allowed.low : rule->allowed.high;
        rw_alarm_raise(alarm, RW_ALERT, worst[0], worst[1], limit, NAN);
    } else {
        alarm->event = RW_ALARM_CLEARED;
        alarm->value = worst[0];
        alarm->sigma = worst[1];
    }
    alarm->active = condition->active;
    return true;
}

size_t rw_limit_alarms_judge(rw_limit_alarms *judge, size_t samples, const rw_real *rows, size_t row_width) {
    for (size_t sample = 0; sample < samples; sample++) {
        bool changed = false;
        for (size_t i = 0; i < judge->design->count; i++)
            changed |= follow(&judge->design->rules[i], rows + sample * row_width, &judge->conditions[i],
                              &judge->alarms[i]);
        if (changed) return sample;
    }
    return samples;
}
