/* The step of the monitor damper_bank, one fixed block of readings at a time.
 *
 * One filter finds the dampers' strokes, and from them the flow through each open blow-off valve. Readings
 * and flows are band-passed and decimated, and drive a steady-state predictor for each hypothesis: first
 * the sound vehicle, then each damper weak, then more load. All tables are transposed and in modal form, as
 * in responses.h. They are copied, as is the design. */
#ifndef RIDEWATCH_DAMPER_BANK_H
#define RIDEWATCH_DAMPER_BANK_H

#include "ridewatch/damper.h"

typedef struct rw_damper_bank rw_damper_bank;

/* (b0 + b1 / z + b2 / z^2) / (1 + a1 / z + a2 / z^2) */
typedef struct rw_damper_bank_biquad {
    rw_real b0, b1, b2, a1, a2;
} rw_damper_bank_biquad;

typedef struct rw_damper_bank_design {
    size_t states, sensors, dampers, gains, biquads;
    size_t samples;         /* of a block */
    size_t decimation;      /* Divides `samples`. The predictors step once for so many samples. */
    size_t every;           /* Their innovations are taken once for so many steps. */
    size_t settling_blocks; /* kept, for other predictors to settle on */
    rw_real step_s;
    const rw_damper *damper_curves;
    const size_t *gain_sensors; /* The sensors whose gain is an unknown. */
    const rw_damper_bank_biquad *band_pass;
    /* The unknowns are the dampers' health, the load and those gains. For each: its change under its
     * hypothesis. */
    const rw_real *changes;
    rw_real least_misfit; /* as a share of the innovations' energy */
} rw_damper_bank_design;

/* stroke rates = C z + D y;  z+ = F z + G y */
typedef struct rw_damper_bank_strokes {
    const rw_real *Ft, *Gt, *Ct, *Dt;
} rw_damper_bank_strokes;

/* For each hypothesis, innovation = W y - C z;  z+ = F z + G (y, flows). W is one for all, and whitens the
 * sound vehicle's innovation. The hypothesis's own M times its innovation is white too. */
typedef struct rw_damper_bank_predictors {
    const rw_real *Ft, *Gt, *Ct, *Mt, *Wt;
    rw_real load_factor; /* that they were designed for */
} rw_damper_bank_predictors;

rw_status rw_damper_bank_size(const rw_damper_bank_design *design, size_t *bytes);
rw_status rw_damper_bank_init(void *memory, size_t bytes, const rw_damper_bank_design *design,
                              rw_kernels kernels, rw_damper_bank **bank);

/* Also resets. */
rw_status rw_damper_bank_set_strokes(rw_damper_bank *bank, const rw_damper_bank_strokes *strokes);

/* Modal states mean nothing to another design, so the new predictors run over the latest blocks. */
rw_status rw_damper_bank_set_predictors(rw_damper_bank *bank, const rw_damper_bank_predictors *predictors);

rw_status rw_damper_bank_reset(rw_damper_bank *bank);

/* Steps a block of finite readings, and gives the mean square of the sound vehicle's whitened innovations.
 *
 * `products` is square, over those innovations at a load factor of 1 and then their slopes by each unknown.
 * It is divided by the misfit of the block's own best fit, so that an impact cannot outweigh other blocks.
 * `indicators` has, for each damper, the block's mean of Jesussek's (4.50) at the given `load_factor`. */
rw_status rw_damper_bank_run(rw_damper_bank *bank, const rw_real *readings, rw_real load_factor,
                             rw_real *mean_square, rw_real *products, rw_real *indicators);

/* From a sum of `products`, and the information that each unknown has beforehand: their most likely changes,
 * the inverse of their information, and the misfit that they leave. */
rw_status rw_damper_bank_solve(size_t unknowns, const rw_real *products, const rw_real *prior_information,
                               rw_real *changes, rw_real *spread, rw_real *misfit);

#endif
