/* What the C tests share. Each .c file here is one program that passes by returning 0. */
#ifndef RIDEWATCH_CHECK_H
#define RIDEWATCH_CHECK_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "ridewatch/common.h"

#define TOLERANCE (sizeof(rw_real) == sizeof(float) ? 2e-4 : 1e-11)

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define CHECK_CLOSE(actual, expected) CHECK(is_close(actual, expected))

static inline void check(bool holds, const char *text, const char *file, int line) {
    if (holds) return;
    printf("%s:%d: failed: %s\n", file, line, text);
    exit(EXIT_FAILURE);
}

static inline bool is_close(double actual, double expected) {
    return fabs(actual - expected) <= TOLERANCE * (1 + fabs(expected));
}

/* Uniform within plus and minus `scale`, and the same on every platform. */
static inline void fill_random(uint32_t *seed, rw_real *values, size_t count, double scale) {
    for (size_t i = 0; i < count; i++) {
        *seed = *seed * 1664525u + 1013904223u;
        values[i] = (rw_real)(scale * (*seed / 2147483648.0 - 1));
    }
}

#endif
