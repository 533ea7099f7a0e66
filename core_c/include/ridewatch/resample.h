/* Brings stamped samples of any rate onto an even grid of ticks; docs/inputs.md gives the rules.
 *
 * A lane holds the recent samples of signals that are taken together. Each row passes three stages: its stamp
 * is evened out, its spikes and clipped values are taken out, and it enters a windowed sinc. A stage waits
 * for later rows only where they can change its result, so nothing depends on how the input was batched. */
#ifndef RIDEWATCH_RESAMPLE_H
#define RIDEWATCH_RESAMPLE_H

#include "ridewatch/common.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RW_SINC_LOBES 8   /* To each side, in periods of the lane or of the grid, whichever are longer. */
#define RW_SINC_STEPS 512 /* Entries of the table in each lobe. */

/* One signal of a lane. Zero it and set the first six fields. */
typedef struct rw_tap {
    size_t column, output; /* In the rows that are pushed, and in those that are pulled. */
    double timeout_s;      /* The longest gap that is bridged; 0 for the lane's own. */
    bool hold;             /* Repeats its last value. */
    bool gradual;          /* A straight line serves, unless the lane is faster than the grid. */
    bool integrated;       /* Screened on the grid too, and bridged only by a timeout of its own. */

    double last, step, grain, repeats; /* Mean and least size of a step, and the share of steps that are 0. */
    double extreme[2], approach[2];    /* The lowest and highest value, and the value before each. */
    double clip_odds[2];               /* Against reaching each so often by chance. */
    bool screened;
    uint32_t seen, held;
    double pushed; /* The newest value, as it came. */
} rw_tap;

typedef struct rw_lane_row {
    double stamp_s, timeout_s;
    double recent_s, elapsed_s; /* Mean of the last steps, and the sum of all, with lone gaps cut short. */
    double time_s, period_s;    /* By the evened clock. */
    int64_t number;             /* Counts lost samples too. */
    bool first;                 /* Of the lane, or after a gap. */
} rw_lane_row;

/* When a sparse signal changes its value. */
typedef struct rw_beat {
    double value, changed_s, period_s, due_s;
    uint32_t count; /* Changes that came a period apart. */
} rw_beat;

/* Zero it and set the first eight fields. To enlarge it, copy `rows` and `values`. */
typedef struct rw_lane {
    size_t stream, width, capacity;
    bool sparse;          /* Its one signal has no sample in a row where it is NaN, or merely repeated. */
    struct rw_lane *next; /* Another lane of the same stream, or NULL. */
    rw_tap *taps;
    rw_lane_row *rows;
    double *values; /* capacity x width */

    size_t filled, timed, ready;        /* Rows that were pushed, evened and screened. */
    size_t stamped, passed;             /* Rows up to the last tick, by stamp and by the evened clock. */
    double last_step_s;                 /* The last that was not 0. */
    double fitted, phased;              /* Samples behind the clock's period and behind its phase. */
    double lag_s, jitter_s, share_lost; /* Running means. */
    bool uneven;                        /* A step since the clock began was no multiple of the grid's. */
    rw_beat beat;
} rw_lane;

typedef struct rw_resampler {
    rw_lane *lanes; /* One for each stream, in order, and then the sparse ones. */
    size_t lane_count, outputs;
    const double *sinc; /* From its centre: RW_SINC_LOBES x RW_SINC_STEPS + 2 entries. */
    double *sums;       /* Room for `outputs` values. */
    double rate_hz;
    double longest_silence_s; /* Of all lanes. A pull stops there. */
    double origin_s;          /* The time of tick 0. Set it before the first pull. */
    int64_t next_tick;

    double oldest_s, newest_s;       /* Of all stamps. Start them at infinity and minus infinity. */
    double resume_s;                 /* The end of the silence that stopped the last pull, or else NaN. */
    size_t gaps, repeated, backward; /* Since you last zeroed them. */
} rw_resampler;

/* Takes rows of `width` values, and returns how many. It stops at a row whose lane is full. */
size_t rw_resampler_push(rw_resampler *resampler, const intptr_t *stream, const double *stamp_s,
                         const double *values, size_t width, size_t rows);

/* Writes up to `most` ticks that are final, and returns how many. No sample of a stream will come before its
 * `complete_s`. With `eager`, signals that hold their value are not waited for. */
size_t rw_resampler_pull(rw_resampler *resampler, const double *complete_s, bool eager, double *values,
                         size_t most);

/* The same sinc along a line: `values` at rising `place_m`, to rising `cells_m` that are `cell_m` apart. A
 * cell is NaN unless the sinc finds all its samples. */
void rw_resample_to_cells(const double *sinc, const double *place_m, const double *values, size_t count,
                          const double *cells_m, double cell_m, double *out, size_t cells);

/* Straight lines instead, for `rows` of `count` values each. Beyond the ends the nearest value holds. */
void rw_resample_lines(const double *place_m, const double *values, size_t rows, size_t count,
                       const double *cells_m, double *out, size_t cells);

#ifdef __cplusplus
}
#endif
#endif
