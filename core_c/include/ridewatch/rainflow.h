/* Rainflow counting of a stream, by section 5.4.4 of ASTM E1049, in fixed memory.
 * A counter is plain data: zero it, set its first three fields, and copy it as you like. */
#ifndef RIDEWATCH_RAINFLOW_H
#define RIDEWATCH_RAINFLOW_H

#include "ridewatch/common.h"

/* Class i holds the ranges from lowest_range 10^(i / 20) up to the next; the first and last are open. */
#define RW_RAINFLOW_CLASSES 140
#define RW_RAINFLOW_CLASSES_A_DECADE 20

/* The most reversals that wait to be closed. Only a swing that dies away over more than these fills them;
 * the oldest range is then counted as half a cycle, as it would be at the end. */
#define RW_RAINFLOW_DEPTH 256

#ifdef __cplusplus
extern "C" {
#endif

/* Sums are double in every build: a float stops counting at 2^24. */
typedef struct rw_rainflow_class {
    double cycles;
    double means;  /* The sum of cycles x mean. */
    double powers; /* The sum of cycles x range^exponent, from the exact ranges. */
} rw_rainflow_class;

typedef struct rw_rainflow {
    double gate;         /* A retreat of no more than this is noise, not a reversal. */
    double lowest_range; /* Positive. */
    double exponent;     /* Of the S-N curve. */
    size_t depth;
    double reversals[RW_RAINFLOW_DEPTH]; /* The last is the extreme of the swing under way. */
    rw_rainflow_class classes[RW_RAINFLOW_CLASSES];
} rw_rainflow;

/* Takes `samples` rows with one value for each of `channels` counters. What is not finite is skipped. */
rw_status rw_rainflow_run(rw_rainflow *counters, size_t channels, const double *values, size_t samples);

/* Counts the ranges that are still open as half cycles. To go on counting, finish a copy. */
rw_status rw_rainflow_finish(rw_rainflow *counter);

#ifdef __cplusplus
}
#endif
#endif
