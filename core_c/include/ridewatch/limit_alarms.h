/* Alarms on estimates that leave their limits by more than their uncertainty, in a replay and in firmware. */
#ifndef RIDEWATCH_LIMIT_ALARMS_H
#define RIDEWATCH_LIMIT_ALARMS_H

#include "ridewatch/alarm.h"

#define RW_MOST_LIMIT_RULES 3
#define RW_MOST_WATCHED 2
#define RW_MOST_GATES 3

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_limit_range {
    rw_real low, high;
} rw_limit_range;

/* A sample counts only if its value in this column is at least so large. Others break no streak. */
typedef struct rw_limit_gate {
    size_t column;
    rw_real least;
} rw_limit_gate;

/* Met where any watched estimate lies outside `allowed` by so many `sigmas`, and gone where none is known to
 * lie outside `clearing`. */
typedef struct rw_limit_rule {
    size_t watched, columns[RW_MOST_WATCHED]; /* Each estimate's standard uncertainty follows it. */
    rw_limit_range allowed, clearing;
    rw_real sigmas;
    size_t gated;
    rw_limit_gate gates[RW_MOST_GATES];
    rw_condition condition; /* As it starts. */
} rw_limit_rule;

typedef struct rw_limit_alarms_design {
    size_t count;
    rw_limit_rule rules[RW_MOST_LIMIT_RULES];
} rw_limit_alarms_design;

typedef struct rw_limit_alarms {
    const rw_limit_alarms_design *design;
    rw_condition conditions[RW_MOST_LIMIT_RULES];
    rw_alarm alarms[RW_MOST_LIMIT_RULES];
} rw_limit_alarms;

/* The design must stay valid. */
rw_status rw_limit_alarms_init(rw_limit_alarms *judge, const rw_limit_alarms_design *design);

/* Stops at the first row that gives an alarm an event, and gives its index; gives `samples` if none does. */
size_t rw_limit_alarms_judge(rw_limit_alarms *judge, size_t samples, const rw_real *rows, size_t row_width);

#ifdef __cplusplus
}
#endif
#endif
