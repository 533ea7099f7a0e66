#include "ridewatch/columns.h"

#include <math.h>

/* Without a branch, so that it runs in vector lanes. A comparison with NaN is false. */
static void add_row(const double *restrict row, size_t columns, double *restrict sum,
                    double *restrict squares, double *restrict lowest, double *restrict highest) {
    for (size_t i = 0; i < columns; i++) {
        sum[i] += row[i];
        squares[i] += row[i] * row[i];
        lowest[i] = row[i] < lowest[i] ? row[i] : lowest[i];
        highest[i] = row[i] > highest[i] ? row[i] : highest[i];
    }
}

rw_status rw_column_statistics(const double *values, size_t samples, size_t columns, double *out) {
    if (!out || (samples && !values)) return RW_BAD_ARGUMENT;
    double *const missing = out + RW_COLUMN_MISSING * columns, *const mean = out + RW_COLUMN_MEAN * columns;
    double *const deviation = out + RW_COLUMN_DEVIATION * columns;
    double *const lowest = out + RW_COLUMN_LOWEST * columns, *const highest =
                                                                 out + RW_COLUMN_HIGHEST * columns;
    for (size_t i = 0; i < columns; i++) {
        missing[i] = mean[i] = deviation[i] = 0;
        lowest[i] = INFINITY, highest[i] = -INFINITY;
    }
    for (size_t t = 0; t < samples; t++)
        add_row(values + t * columns, columns, mean, deviation, lowest, highest);
    for (size_t i = 0; i < columns; i++) {
        if (isnan(mean[i])) {
            mean[i] = deviation[i] = 0;
            for (size_t t = 0; t < samples; t++) {
                const double value = values[t * columns + i];
                if (isnan(value)) missing[i]++;
                else mean[i] += value, deviation[i] += value * value;
            }
        }
        const double count = (double)samples - missing[i];
        if (count > 0) {
            mean[i] /= count;
            deviation[i] =
                lowest[i] < highest[i] ? sqrt(fmax(deviation[i] / count - mean[i] * mean[i], 0)) : 0;
        } else {
            mean[i] = deviation[i] = lowest[i] = highest[i] = NAN;
        }
    }
    return RW_OK;
}
