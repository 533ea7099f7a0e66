/* What drives the damper bank's predictors: readings and blow-off flows, band-passed and decimated. */
#ifndef RIDEWATCH_BANK_INPUTS_H
#define RIDEWATCH_BANK_INPUTS_H

#include "kernels/kernels.h"
#include "ridewatch/damper_bank.h"

typedef struct rw_blow_off_valve {
    rw_real blow_off_m_s, slope;
    rw_real spring;     /* the series stiffness over half a sample, in units of the damping */
    rw_real next_share; /* of the next step's flow, in the one that is held over a step */
    rw_real carried_m_s, drift_m_s;
} rw_blow_off_valve;

typedef struct rw_bank_inputs {
    rw_damper_bank_design design;
    rw_blow_off_valve *valves;
    rw_damper_bank_biquad *band_pass;
    size_t drift_blocks;
    rw_real *Ft, *Gt, *Ct, *Dt, *z, *work;
    rw_real *readings, *stroke_rates, *row, *last_row, *band_states;
} rw_bank_inputs;

void rw_bank_inputs_lay_out(rw_bank_inputs *inputs, rw_arena *arena);
void rw_bank_inputs_init(rw_bank_inputs *inputs);
void rw_bank_inputs_reset(rw_bank_inputs *inputs);

/* `steps` gets a dense row of readings and flows for each step of the predictors, one step late. */
rw_status rw_bank_inputs_run(rw_bank_inputs *inputs, const rw_kernel_set *kernels, const rw_real *readings,
                             rw_real *steps);

#endif
