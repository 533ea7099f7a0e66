/* The friction of a curved surface slider under two-way motion, from its displacement and forces.
 *
 * A surface is a sphere whose slope has the sine u / L, with u its displacement and L its pendulum length.
 * While it slides, the force along it is mu times the force normal to it. A constrained unscented filter
 * follows eight states: the effective friction, the first surface's share of it, the rates of both, the
 * offsets of the two horizontal load cells, the error of L, and how far the sphere's steep terms hold. */
#ifndef RIDEWATCH_ISOLATOR_H
#define RIDEWATCH_ISOLATOR_H

#include "ridewatch/common.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_isolator_run rw_isolator_run_float32
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_isolator rw_isolator;

typedef struct rw_isolator_design {
    rw_real rate_hz, load_N;
    rw_real length_m[2], friction[2]; /* Of each surface. Both are zero for a second one that is not there. */
    rw_real presliding_m;             /* The travel from rest to full sliding. */
    rw_real displacement_noise_m, normal_noise_N, force_noise_N; /* RMS a sample */
    rw_real calibration; /* The standard uncertainty of each load cell's gain. */
    bool cycles_along_y;
} rw_isolator_design;

/* NaN where missing. Forces are those that move the top plate; `slider_m` is the travel on surface 1. */
typedef struct rw_isolator_sample {
    rw_real displacement_m[2], normal_N, force_N[2], slider_m[2];
} rw_isolator_sample;

typedef struct rw_friction {
    rw_real value, sigma;
} rw_friction;

/* All but the energies and the count are NaN at rest, and the frictions also until it slides fully. */
typedef struct rw_isolator_estimate {
    rw_friction effective, surface[2], share;
    rw_real split_is_measured; /* 1, or 0 if the share is only assumed */
    rw_real speed_m_s, displacement_m[2], force_N[2];
    rw_real energy_J, cycles, cycle_energy_J; /* A cycle ends where the displacement rises through zero. */
} rw_isolator_estimate;

/* Counts of samples, and the extremes of the effective friction. */
typedef struct rw_isolator_tally {
    uint64_t samples, moving, known, spikes;
    rw_real lowest, highest;
} rw_isolator_tally;

rw_status rw_isolator_size(size_t *bytes);

/* Copies the design. */
rw_status rw_isolator_init(void *memory, size_t bytes, const rw_isolator_design *design,
                           rw_isolator **isolator);

/* `tally` may be NULL. */
rw_status rw_isolator_run(rw_isolator *isolator, size_t samples, const rw_isolator_sample *signals,
                          rw_isolator_estimate *estimates, rw_isolator_tally *tally);

#ifdef __cplusplus
}
#endif
#endif
