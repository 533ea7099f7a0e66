/* The models as a user would hand them to the core. */
#include "models.h"

#include <ridewatch/model.h>

/* Like the core, they choose their instructions at run time. */
#ifdef __x86_64__
#define MODEL __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default"))) static rw_status
#else
#define MODEL static rw_status
#endif

MODEL vehicle_transition(const void *parameters, const double *x, const double *u, double *next, double *A) {
    drive(x, next, A, VEHICLE_STATES, 1);
    return RW_OK;
}

MODEL vehicle_measure(const void *parameters, const double *x, const double *u, double *y, double *C) {
    range(x, y, C, VEHICLE_STATES, 1);
    return RW_OK;
}

MODEL chain_transition(const void *parameters, size_t count, const double *x, const double *u, double *next) {
    for (size_t i = 0; i < count; i++)
        swing(x + i * RW_PADDED(CHAIN_STATES), next + i * RW_PADDED(CHAIN_STATES));
    return RW_OK;
}

MODEL chain_measure(const void *parameters, size_t count, const double *x, const double *u, double *y) {
    for (size_t i = 0; i < count; i++) gauge(x + i * RW_PADDED(CHAIN_STATES), y + i * RW_PADDED(GAUGES));
    return RW_OK;
}

const rw_model vehicle = {.states = VEHICLE_STATES,
                          .measurements = BEACONS,
                          .transition = vehicle_transition,
                          .measure = vehicle_measure};
const rw_model chain = {.states = CHAIN_STATES,
                        .measurements = GAUGES,
                        .transition_points = chain_transition,
                        .measure_points = chain_measure};
