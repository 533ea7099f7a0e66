/* Memory, copying and channel handling for every filter. */
#ifndef RIDEWATCH_SUPPORT_H
#define RIDEWATCH_SUPPORT_H

#include <float.h>
#include <math.h>

#include "ridewatch/common.h"

#ifdef RW_FLOAT32
#define RW_EPSILON FLT_EPSILON
#define RW_SMALLEST FLT_MIN
#define rw_abs fabsf
#define rw_sqrt sqrtf
#define rw_log logf
#else
#define RW_EPSILON DBL_EPSILON
#define RW_SMALLEST DBL_MIN
#define rw_abs fabs
#define rw_sqrt sqrt
#define rw_log log
#endif
#define RW_NAN ((rw_real)NAN)

/* At a standstill a state decays into subnormal numbers, on which some processors crawl. */
#define RW_NEGLIGIBLE (RW_SMALLEST / RW_EPSILON)

/* Hands out aligned pieces of the caller's memory. Without a base it only adds up their sizes,
 * so that one function gives both a filter's size and its layout. */
typedef struct rw_arena {
    unsigned char *base;
    size_t used;
} rw_arena;

/* Aligns and zeroes `needed` bytes, as given by rw_arena_size. */
rw_status rw_arena_open(rw_arena *arena, void *memory, size_t bytes, size_t needed);
void *rw_arena_take(rw_arena *arena, size_t bytes);
rw_real *rw_arena_matrix(rw_arena *arena, size_t rows, size_t columns);
size_t rw_arena_size(const rw_arena *arena);

bool rw_dimensions_fit(size_t states, size_t inputs, size_t measurements, size_t outputs);

/* True for NULL, which stands for zeros. */
static inline bool rw_all_finite(const rw_real *values, size_t count) {
    bool finite = true;
    for (size_t i = 0; values && i < count; i++) finite &= isfinite(values[i]) != 0;
    return finite;
}

static inline bool rw_all_positive_and_finite(const rw_real *values, size_t count) {
    bool positive = true;
    for (size_t i = 0; i < count; i++) positive &= values[i] > 0;
    return positive && rw_all_finite(values, count);
}

static inline void rw_copy(rw_real *to, const rw_real *from, size_t count) {
    for (size_t i = 0; i < count; i++) to[i] = from[i];
}

static inline void rw_fill(rw_real *to, rw_real value, size_t count) {
    for (size_t i = 0; i < count; i++) to[i] = value;
}

static inline rw_real rw_dot(const rw_real *a, const rw_real *b, size_t count) {
    rw_real sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* From a dense matrix of `rows` by `columns` to padded rows. NULL copies nothing. */
static inline void rw_pad(rw_real *to, const rw_real *from, size_t rows, size_t columns) {
    for (size_t i = 0; from && i < rows; i++)
        rw_copy(to + i * RW_PADDED(columns), from + i * columns, columns);
}

static inline void rw_pad_transposed(rw_real *to, const rw_real *from, size_t rows, size_t columns) {
    for (size_t i = 0; from && i < rows; i++)
        for (size_t j = 0; j < columns; j++) to[j * RW_PADDED(rows) + i] = from[i * columns + j];
}

/* Writes one sample's row of a result, if the caller wants that result. */
static inline void rw_report(rw_real *result, size_t sample, const rw_real *values, size_t count) {
    if (result) rw_copy(result + sample * count, values, count);
}

static inline void rw_hold_inputs(rw_real *held, const rw_block *block, size_t sample, size_t inputs,
                                  rw_health *health) {
    for (size_t i = 0; i < inputs; i++) {
        const rw_real value = block->u[sample * inputs + i];
        if (isfinite(value)) held[i] = value;
        else health->held_inputs++;
    }
}

static inline rw_verdict rw_gate(rw_channel *channel, bool outside) {
    if (!outside) {
        channel->gated_in_a_row = 0;
        return RW_USED;
    }
    if (channel->gate_patience && channel->gated_in_a_row >= channel->gate_patience) return RW_USED;
    channel->gated_in_a_row++;
    channel->gated++;
    return RW_GATED;
}

/* A variance of NaN or zero opens the gate. */
static inline rw_verdict rw_judge(rw_channel *channel, rw_real innovation, rw_real variance) {
    if (channel->masked || !isfinite(innovation)) {
        channel->missing++;
        return RW_MISSING;
    }
    const rw_real limit = channel->gate_sigmas * channel->gate_sigmas * variance;
    return rw_gate(channel, limit > 0 && innovation * innovation > limit);
}

static inline void rw_report_channels(const rw_block *block, size_t sample, size_t count,
                                      const rw_real *innovation, const rw_real *variance,
                                      const uint8_t *verdict) {
    for (size_t i = 0; block->innovation && i < count; i++)
        block->innovation[sample * count + i] = verdict[i] == RW_MISSING ? RW_NAN : innovation[i];
    rw_report(block->innovation_variance, sample, variance, count);
    for (size_t i = 0; block->verdict && i < count; i++) block->verdict[sample * count + i] = verdict[i];
}

static inline bool rw_block_is_complete(const rw_block *block, size_t inputs, size_t measurements) {
    return block && (!block->samples || ((block->u || !inputs) && (block->y || !measurements)));
}

static inline uint64_t rw_faults(const rw_health *health) {
    return health->failed_factorisations + health->failed_model_calls + health->restarts;
}

#endif
