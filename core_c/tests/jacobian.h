/* Compares a model function's Jacobian with central differences. */
#ifndef RIDEWATCH_TESTS_JACOBIAN_H
#define RIDEWATCH_TESTS_JACOBIAN_H

#include "check.h"
#include "ridewatch/model.h"

enum { MOST_STATES = 32 };

/* Each row is compared on the scale of its largest entry. In float, rounding leaves few digits to compare. */
static void check_jacobian(rw_model_function function, const void *car, int states, int rows,
                           const rw_real *x, const rw_real *u) {
    const bool single = sizeof(rw_real) == sizeof(float);
    const double step = single ? 5e-4 : 1e-6, tolerance = single ? 2e-2 : 1e-7;
    rw_real value[MOST_STATES], jacobian[MOST_STATES * MOST_STATES] = {0},
                                                       unused[MOST_STATES * MOST_STATES] = {0};
    CHECK(function(car, x, u, value, jacobian) == RW_OK);
    for (int j = 0; j < states; j++) {
        rw_real moved[2][MOST_STATES], values[2][MOST_STATES];
        for (int way = 0; way < 2; way++) {
            for (int k = 0; k < states; k++)
                moved[way][k] = x[k] + (rw_real)(k != j ? 0 : way ? step : -step);
            function(car, moved[way], u, values[way], unused);
        }
        for (int i = 0; i < rows; i++) {
            double scale = 1e-3;
            for (int k = 0; k < states; k++) scale = fmax(scale, fabs(jacobian[i * states + k]));
            const double slope = (values[1][i] - values[0][i]) / (moved[1][j] - moved[0][j]);
            CHECK(fabs(slope - jacobian[i * states + j]) <= tolerance * scale);
        }
    }
}

#endif
