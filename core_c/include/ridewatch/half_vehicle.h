/* Half a rail vehicle with its pair of yaw dampers, as a model for the unscented filters.
 *
 * The state begins with `factors` slow numbers: the pair's health, then departures of other parameters from
 * the data sheet. The pair's force comes next, then the motions. With the pistons locked, all is linear:
 *     x+ = (A[0] + x[1] A[1] + x[2] A[2] + ...) x + piston v,   y = (C[0] + x[1] C[1] + ...) x.
 * The pistons' speed v is that at which health times the force curve equals the step's mean force, so the
 * step is stable however weak the dampers are. */
#ifndef RIDEWATCH_HALF_VEHICLE_H
#define RIDEWATCH_HALF_VEHICLE_H

#include "ridewatch/model.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_half_vehicle rw_half_vehicle;

typedef struct rw_half_vehicle_design {
    size_t factors, states, measurements;
    rw_real damping_Ns_per_m, knee_m_per_s, slope_above_knee;
} rw_half_vehicle_design;

/* At one speed and load. A and C hold a matrix for each factor, and `piston` a number for each state. */
typedef struct rw_half_vehicle_tables {
    const rw_real *A, *C, *piston, *Q, *R;
} rw_half_vehicle_tables;

rw_status rw_half_vehicle_size(const rw_half_vehicle_design *design, size_t *bytes);

/* Fills `model`. Give `*vehicle` to one filter as its parameters, and tune it before the first sample. */
rw_status rw_half_vehicle_init(void *memory, size_t bytes, const rw_half_vehicle_design *design,
                               rw_half_vehicle **vehicle, rw_model *model);

/* Copies the tables. May be called between blocks. */
rw_status rw_half_vehicle_tune(rw_half_vehicle *vehicle, const rw_half_vehicle_tables *tables);

#ifdef __cplusplus
}
#endif
#endif
