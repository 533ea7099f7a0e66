/* The nonlinear models, which both sides compile. Jacobians are zero at first, and element (i, j) of one is
 * at i * down + j * across. */
#include <math.h>

#define STEP_S 0.01

/* A turning vehicle (east, north, speed, heading, yaw rate) that measures its range to two beacons. */
enum { VEHICLE_STATES = 5, BEACONS = 2 };

static inline void drive(const double *__restrict x, double *__restrict next, double *__restrict slopes,
                         int down, int across) {
    const double east = STEP_S * cos(x[3]), north = STEP_S * sin(x[3]);
    next[0] = x[0] + x[2] * east;
    next[1] = x[1] + x[2] * north;
    next[2] = x[2];
    next[3] = x[3] + STEP_S * x[4];
    next[4] = x[4];
    for (int i = 0; i < VEHICLE_STATES; i++) slopes[i * (down + across)] = 1;
    slopes[2 * across] = east;
    slopes[3 * across] = -x[2] * north;
    slopes[down + 2 * across] = north;
    slopes[down + 3 * across] = x[2] * east;
    slopes[3 * down + 4 * across] = STEP_S;
}

static inline void range(const double *__restrict x, double *__restrict y, double *__restrict slopes,
                         int down, int across) {
    const double beacons[BEACONS][2] = {{200, 0}, {0, 200}};
    for (int i = 0; i < BEACONS; i++) {
        const double east = x[0] - beacons[i][0], north = x[1] - beacons[i][1];
        y[i] = sqrt(east * east + north * north);
        slopes[i * down] = east / y[i];
        slopes[i * down + across] = north / y[i];
    }
}

/* Twelve masses on hardening springs (positions, then speeds), each tied to the one opposite.
 * Five sensors each read the force between a pair. */
enum { MASSES = 12, CHAIN_STATES = 2 * MASSES, GAUGES = 5 };

static inline double spring(double stretch) { return stretch * (40 + 10 * stretch * stretch); }

static inline void swing(const double *__restrict x, double *__restrict next) {
    for (int i = 0; i < MASSES; i++) {
        const double speed = 0.98 * x[MASSES + i] - STEP_S * (spring(x[i]) + 5 * (x[i] - x[MASSES - 1 - i]));
        next[i] = x[i] + STEP_S * speed;
        next[MASSES + i] = speed;
    }
}

static inline void gauge(const double *__restrict x, double *__restrict y) {
    for (int i = 0; i < GAUGES; i++) y[i] = spring(x[i] - x[i + GAUGES]);
}
