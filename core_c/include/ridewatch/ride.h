/* Ride comfort after EN 12299, from three accelerometers on a car body's floor.
 *
 * Continuous comfort is the RMS of the weighted acceleration over a window of 5 s. Mean comfort is 6 times
 * the root of the summed squares of the three axes' 95th percentiles over a period of 60 windows.
 * Each sensor axis passes both weightings and is turned into the car's axes afterwards, so that a new
 * estimate of which way is up causes no transient. */
#ifndef RIDEWATCH_RIDE_H
#define RIDEWATCH_RIDE_H

#include "ridewatch/common.h"

/* A program built for the other precision fails to link. */
#ifdef RW_FLOAT32
#define rw_ride_run rw_ride_run_float32
#endif

#define RW_RIDE_SECTIONS 4
#define RW_RIDE_TAPS 7
#define RW_RIDE_WINDOW_S 5
#define RW_RIDE_WINDOWS_A_PERIOD 60

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_ride rw_ride;

/* (b[0] d^2 + b[1] d + b[2]) / (d^2 + a[0] d + a[1]) with d = z - 1, which keeps slow poles in float32. */
typedef struct rw_ride_section {
    rw_real b[3], a[2];
} rw_ride_section;

/* Sections in a row, and then a symmetric FIR filter. */
typedef struct rw_ride_weighting {
    rw_ride_section sections[RW_RIDE_SECTIONS];
    rw_real taps[RW_RIDE_TAPS];
} rw_ride_weighting;

typedef struct rw_ride_design {
    rw_real rate_hz;
    rw_ride_weighting horizontal, vertical; /* Wd and Wb */
    bool finds_up; /* From gravity, which needs all three axes. Otherwise the sensor's axes are the car's. */
} rw_ride_design;

/* Each triple is forward, left and up. NaN where it is not known. */
typedef struct rw_ride_estimate {
    rw_real continuous_m_s2[3]; /* Of the latest whole window. */
    rw_real mean_comfort;       /* Of the latest whole period. */
    rw_real weighted_m_s2[3];
} rw_ride_estimate;

typedef enum rw_ride_gravity {
    RW_RIDE_GRAVITY_FELT = 0,
    RW_RIDE_GRAVITY_ABSENT = 1,    /* The sensor does not feel it, so its z is taken for up. */
    RW_RIDE_GRAVITY_WRONG_SIZE = 2 /* The readings are in another unit, and give no estimates. */
} rw_ride_gravity;

typedef struct rw_ride_state {
    rw_real up[3];        /* In the sensor's axes. */
    uint32_t ahead;       /* The sensor's axis that is taken to point forward: 0 for x, 1 for y. */
    rw_real gravity_m_s2; /* The size of the mean reading. */
    rw_ride_gravity gravity;
    uint32_t turns;       /* How often the sensor was turned over. Each time voids a window. */
    uint32_t windows;     /* Those with all three figures in the period under way, */
    rw_real mean_comfort; /* and their mean comfort. */
} rw_ride_state;

rw_status rw_ride_size(size_t *bytes);

/* Copies the design. */
rw_status rw_ride_init(void *memory, size_t bytes, const rw_ride_design *design, rw_ride **ride);

/* A row of `readings_m_s2` is the sensor's x, y and z, NaN where missing. */
rw_status rw_ride_run(rw_ride *ride, size_t samples, const rw_real *readings_m_s2,
                      rw_ride_estimate *estimates);

rw_status rw_ride_read(const rw_ride *ride, rw_ride_state *state);

#ifdef __cplusplus
}
#endif
#endif
