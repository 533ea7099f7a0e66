/* What every filter of the ridewatch core shares.
 *
 * The life of a filter: ask its size, initialise it in memory of yours (any alignment), then run blocks of
 * samples. There is nothing to free, and the memory must not move. The core uses no heap, I/O, recursion or
 * writable globals, so different filters may run on different threads.
 *
 * Matrices are dense and row-major. For each sample a filter corrects its state with y, reports, and then
 * predicts the next sample with u. Results do not depend on how the samples are cut into blocks. */
#ifndef RIDEWATCH_COMMON_H
#define RIDEWATCH_COMMON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef RW_FLOAT32
typedef float rw_real;
#else
typedef double rw_real;
#endif

/* The most states, inputs, measurements or outputs of one filter. It keeps sizes within 32 bits. */
#define RW_MAX_DIMENSION 2048

/* Where there are vector kernels, rows are padded with zeros to whole cache lines. */
#if defined(__x86_64__) || defined(__aarch64__)
#define RW_ALIGNMENT ((size_t)64)
#else
#define RW_ALIGNMENT ((size_t)8)
#endif
#define RW_ROW_UNIT (RW_ALIGNMENT / sizeof(rw_real))
#define RW_PADDED(count) (((count) + RW_ROW_UNIT - 1) / RW_ROW_UNIT * RW_ROW_UNIT)

#ifdef __cplusplus
extern "C" {
#endif

/* After a negative status nothing was done. */
typedef enum rw_status {
    RW_OK = 0,
    RW_RECOVERED = 1, /* The whole block was run, and rw_health counted a fault in it. */
    RW_BAD_ARGUMENT = -1,
    RW_TOO_LITTLE_MEMORY = -2,
    RW_UNSUPPORTED = -3 /* This build or processor lacks the kernels that were asked for. */
} rw_status;

typedef enum rw_kernels {
    RW_KERNELS_BEST = 0,
    RW_KERNELS_PORTABLE = 1,
    RW_KERNELS_NEON = 2,
    RW_KERNELS_AVX2 = 3,
    RW_KERNELS_AVX512 = 4
} rw_kernels;

/* What became of one measurement. */
typedef enum rw_verdict {
    RW_USED = 0,
    RW_MISSING = 1, /* Not finite, or its channel is masked. */
    RW_GATED = 2,   /* Too far from its prediction. */
    RW_DROPPED = 3  /* Left out because the factorisation failed. */
} rw_verdict;

/* One measurement channel. All zero at first; set the first three fields between blocks as you like. */
typedef struct rw_channel {
    rw_real gate_sigmas;    /* Rejects innovations beyond so many standard deviations. 0: no gate. */
    uint32_t gate_patience; /* After so many rejections in a row the channel is believed again. 0: never. */
    bool masked;            /* Treats every sample as missing. */
    uint32_t gated_in_a_row;
    uint64_t missing;
    uint64_t gated;
} rw_channel;

/* Counts since initialisation. */
typedef struct rw_health {
    uint64_t samples;
    uint64_t held_inputs;           /* Values of u that were not finite: the last finite one stood in. */
    uint64_t failed_factorisations; /* A redundant channel was dropped, or the covariance was repaired. */
    uint64_t failed_model_calls;    /* The model refused, and that half of the step was left out. */
    uint64_t restarts;              /* The estimate was no longer finite and began again from its start. */
} rw_health;

/* A block of samples, one row a sample. Any result may be NULL, and results must not overlap inputs. */
typedef struct rw_block {
    size_t samples;
    const rw_real *u;    /* inputs; NULL if there are none */
    const rw_real *y;    /* measurements, NaN where missing; NULL if there are none */
    const rw_real *at;   /* the scheduling value, for a scheduled filter */
    rw_real *x;          /* states, after the correction */
    rw_real *x_variance; /* states; only from filters that carry a covariance */
    rw_real *outputs;
    rw_real *output_variance;     /* outputs; only from filters that carry a covariance */
    rw_real *innovation;          /* measurements: y less its prediction, NaN where missing */
    rw_real *innovation_variance; /* measurements */
    uint8_t *verdict;             /* measurements: an rw_verdict each */
} rw_block;

/* Pointers into a filter's memory, valid as long as it is. Read or write through them between blocks. */
typedef struct rw_view {
    rw_real *x; /* The prediction for the next sample. */
    rw_real *P; /* Its covariance, or NULL. Rows are RW_PADDED(states) apart; leave the padding zero. */
    size_t row_stride;
    rw_channel *channels;
    rw_health *health;
    rw_kernels kernels; /* The ones in use. */
} rw_view;

/* RW_OK if these kernels can run here, otherwise RW_UNSUPPORTED. */
rw_status rw_kernels_check(rw_kernels kernels);

#ifdef __cplusplus
}
#endif
#endif
