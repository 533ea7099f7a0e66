#include "ridewatch/alarm.h"

#include "support.h"

void rw_alarms_start(rw_alarm *alarms, size_t count) {
    for (size_t i = 0; i < count; i++)
        alarms[i] = (rw_alarm){.value = RW_NAN, .sigma = RW_NAN, .limit = RW_NAN, .distance_m = NAN};
}

void rw_alarm_raise(rw_alarm *alarm, rw_severity severity, rw_real value, rw_real sigma, rw_real limit,
                    double distance_m) {
    *alarm = (rw_alarm){.event = RW_ALARM_RAISED,
                        .times_raised = alarm->times_raised + 1,
                        .severity = severity,
                        .value = value,
                        .sigma = sigma,
                        .limit = limit,
                        .distance_m = distance_m};
}

size_t rw_condition_scan(rw_condition *c, size_t samples, const bool *met, const bool *gone) {
    const bool *contrary = c->active ? gone : met;
    const size_t needed = c->active ? c->samples_to_clear : c->samples_to_raise;
    for (size_t i = 0; i < samples; i++) {
        c->streak = contrary[i] ? c->streak + 1 : 0;
        if (!contrary[i] || c->streak < needed) continue;
        c->active = !c->active;
        c->streak = 0;
        return i;
    }
    return samples;
}
