/* Filters whose gains were designed beforehand, optionally on a grid of a scheduling variable such as speed:
 * the steady-state Kalman filter, the unknown input observer, and a plain state-space system.
 * A sample costs one multiplication for each element of the matrices given, and a new blend two more. */
#ifndef RIDEWATCH_FIXED_GAIN_H
#define RIDEWATCH_FIXED_GAIN_H

#include "ridewatch/common.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_fixed_gain_run rw_fixed_gain_run_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_fixed_gain rw_fixed_gain;

/* One matrix, or if `scheduled` one for each grid point, back to back. NULL stands for zero and costs
 * nothing. */
typedef struct rw_table {
    const rw_real *values;
    bool scheduled;
} rw_table;

/* Scheduled matrices are blended linearly between the two neighbouring points, and held beyond the ends.
 * A missing value keeps the last blend, which at first is that of grid[0]. All points share one state. */
typedef struct rw_schedule {
    size_t points;       /* 0 if nothing is scheduled */
    const rw_real *grid; /* strictly rising */
    rw_real resolution;  /* Blends anew when the value is further than this from that of the last blend. */
} rw_schedule;

/* The outputs are the sum of each matrix times the vector of its name. */
typedef struct rw_readout {
    rw_table x, u, y, x_previous, u_previous;
} rw_readout;

typedef enum rw_form {
    /* x += K (y - C x - D u);  x+ = A x + B u.
     * A missing or gated channel gets a zero innovation, and the other channels keep their gains.
     * In the readout its prediction stands in. Without measurements this is a plain state-space system. */
    RW_STEADY_STATE = 0,
    /* x = z + H y;  z+ = F z + TB u + K y.
     * The unknown input leaves y unpredictable, so there is no innovation and no gate,
     * and a missing channel holds its last value. The state in rw_view is z. */
    RW_UNKNOWN_INPUT = 1
} rw_form;

typedef struct rw_design {
    rw_form form;
    size_t states, inputs, measurements, outputs;
    rw_table K;
    rw_table A, B, C, D;          /* RW_STEADY_STATE only */
    rw_table innovation_variance; /* RW_STEADY_STATE only: one a measurement. Without it nothing is gated. */
    rw_table F, TB, H;            /* RW_UNKNOWN_INPUT only */
    rw_readout readout;
    rw_schedule schedule;
} rw_design;

rw_status rw_fixed_gain_size(const rw_design *design, size_t *bytes);

/* The state starts at zero. The grid and the scheduled tables are read in place, so they can lie in flash,
 * and must stay valid. Everything else is copied. */
rw_status rw_fixed_gain_init(void *memory, size_t bytes, const rw_design *design, rw_kernels kernels,
                             rw_fixed_gain **filter);

rw_status rw_fixed_gain_run(rw_fixed_gain *filter, const rw_block *block);

/* Goes back to the start. The channels' settings and all counts stay. */
rw_status rw_fixed_gain_reset(rw_fixed_gain *filter);

rw_status rw_fixed_gain_view(rw_fixed_gain *filter, rw_view *view);

#ifdef __cplusplus
}
#endif
#endif
