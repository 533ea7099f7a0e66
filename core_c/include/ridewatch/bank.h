/* A bank of steady-state predictors, one for each hypothesis, that says how likely each finds each sample:
 *     e = y - C z;  z+ = F z + G y;  log-likelihood = -(e' inverse(S) e + log det(2 pi S)) / 2.
 * For a Kalman filter with the gain K, G = A K and F = A - G C.
 *
 * All filters leave out the same channels, so that their likelihoods compare: those that are missing, and
 * those outside the gate of every filter. Such a channel gets a zero innovation, and the likelihood is that
 * of the others. A sample costs n^2 + 2 n m + m^2 multiplications a filter; the modal form saves the n^2. */
#ifndef RIDEWATCH_BANK_H
#define RIDEWATCH_BANK_H

#include "ridewatch/fixed_gain.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_bank_run rw_bank_run_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_bank rw_bank;

/* Each table holds one matrix for each filter, and with a schedule all that again for each grid point. */
typedef struct rw_bank_design {
    size_t filters, states, measurements;
    const rw_real *F, *G, *C, *S;

    /* Both NULL, or the modal form: x = basis z and z = inverse_basis x, where x means the same in all
     * designs. F then has two columns: row i holds the factors of z[i] and of its partner z[i ^ 1]. */
    const rw_real *basis, *inverse_basis;

    /* Modal forms cannot be blended. The bank takes the nearest point, and carries x over, once the value is
     * past the midpoint by more than the resolution. */
    rw_schedule schedule;
} rw_bank_design;

rw_status rw_bank_size(const rw_bank_design *design, size_t *bytes);

/* The states start at zero. The grid and the tables are read in place and must stay valid. */
rw_status rw_bank_init(void *memory, size_t bytes, const rw_bank_design *design, rw_kernels kernels,
                       rw_bank **bank);

/* Goes on with another design of the same sizes, in either form, and carries x over.
 * The old tables are needed until this returns. */
rw_status rw_bank_retune(rw_bank *bank, const rw_bank_design *design);

/* Reads y and `at`. Writes `outputs` (a log-likelihood for each filter), `innovation` (filters by
 * measurements for each sample) and `verdict`; the other results must be NULL.
 * If a likelihood is not finite, the sample gives NaN and all filters start again. */
rw_status rw_bank_run(rw_bank *bank, const rw_block *block);

/* Goes back to the start. The channels' settings and all counts stay. */
rw_status rw_bank_reset(rw_bank *bank);

/* The view's x holds each filter's z, row_stride apart. */
rw_status rw_bank_view(rw_bank *bank, rw_view *view);

#ifdef __cplusplus
}
#endif
#endif
