/* Linear systems in modal form that are driven by the same inputs, and read out only now and then:
 *     out = C z;  z+ = F z + G u,  where row i of F holds only the factors of z[i] and z[i ^ 1].
 * This is a bank's arithmetic without its likelihoods, gates and schedule. */
#ifndef RIDEWATCH_RESPONSES_H
#define RIDEWATCH_RESPONSES_H

#include "ridewatch/common.h"

typedef struct rw_modal_system {
    const rw_real *Ft, *Gt, *Ct; /* Transposed: 2 x states, inputs x states and states x outputs. */
    size_t first_input, inputs;  /* It takes only this run of the inputs. */
    rw_real *z;
} rw_modal_system;

/* The kernels work in place. So `states` and `outputs` equal their RW_PADDED, and every array but u starts at
 * a multiple of RW_ALIGNMENT. */
typedef struct rw_responses {
    size_t count, states, inputs, outputs;
    const rw_modal_system *systems;
    size_t samples,
        every;     /* A block has `samples`, of which the first and each `every`th after is read out. */
    rw_real *work; /* (samples + 1) x states */
    rw_kernels kernels;
} rw_responses;

/* Steps one block of finite inputs. `out` is count x samples read out x outputs. */
rw_status rw_responses_run(const rw_responses *responses, const rw_real *u, rw_real *out);

#endif
