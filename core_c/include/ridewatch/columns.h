/* The statistics of each column of a window in one pass, for checks that look at every channel. */
#ifndef RIDEWATCH_COLUMNS_H
#define RIDEWATCH_COLUMNS_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The rows of the result. All but the first are over the samples that are there, and NaN if none is. */
typedef enum rw_column_statistic {
    RW_COLUMN_MISSING = 0, /* How many samples are NaN. */
    RW_COLUMN_MEAN = 1,
    RW_COLUMN_DEVIATION = 2, /* The standard deviation. */
    RW_COLUMN_LOWEST = 3,
    RW_COLUMN_HIGHEST = 4,
    RW_COLUMN_STATISTICS = 5
} rw_column_statistic;

/* Takes `samples` rows of `columns` values, and writes RW_COLUMN_STATISTICS such rows. */
rw_status rw_column_statistics(const double *values, size_t samples, size_t columns, double *out);

#ifdef __cplusplus
}
#endif
#endif
