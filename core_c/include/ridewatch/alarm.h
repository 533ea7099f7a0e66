/* An alarm as firmware sees it, and the persistence that every alarm on a lasting condition shares. */
#ifndef RIDEWATCH_ALARM_H
#define RIDEWATCH_ALARM_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum rw_alarm_event { RW_ALARM_UNCHANGED, RW_ALARM_RAISED, RW_ALARM_CLEARED } rw_alarm_event;

/* The limit that was passed, as in EN 13848-5. Only track defects go beyond an alert. */
typedef enum rw_severity { RW_NEVER_RAISED, RW_ALERT, RW_INTERVENTION, RW_IMMEDIATE } rw_severity;

typedef struct rw_alarm {
    rw_alarm_event event; /* In the latest step. */
    bool active;          /* A lasting condition holds. An alarm about a spot on the line is never active. */
    uint32_t times_raised;
    /* The rest is as of the latest event, and NaN where it is not known. */
    rw_severity severity;
    rw_real value, sigma, limit; /* In the unit that the monitor's header gives. */
    double distance_m;           /* Where on the vehicle's path the spot lies. */
} rw_alarm;

/* Raised once it has been met for so many samples in a row, and cleared once it has been gone for so many. */
typedef struct rw_condition {
    size_t samples_to_raise, samples_to_clear, streak;
    bool active;
} rw_condition;

void rw_alarms_start(rw_alarm *alarms, size_t count);

void rw_alarm_raise(rw_alarm *alarm, rw_severity severity, rw_real value, rw_real sigma, rw_real limit,
                    double distance_m);

/* A sample that is neither met nor gone lies in the hysteresis band. Stops at the first sample that changes
 * `active`, and gives its index; gives `samples` if there is none. */
size_t rw_condition_scan(rw_condition *condition, size_t samples, const bool *met, const bool *gone);

#ifdef __cplusplus
}
#endif
#endif
