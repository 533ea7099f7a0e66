#include "check.h"
#include "ridewatch/half_vehicle.h"

/* Health, one more factor, the pair's force, and a stroke rate that stays as it is. */
enum { STATES = 4, POINTS = 3, STRIDE = RW_PADDED(STATES) };

int main(void) {
    static unsigned char memory[1 << 14];
    const rw_half_vehicle_design design = {2, STATES, 1, 4, 1, 0.25};
    rw_half_vehicle *vehicle;
    rw_model model;
    CHECK(rw_half_vehicle_init(memory, 16, &design, &vehicle, &model) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_half_vehicle_init(memory, sizeof memory, &design, &vehicle, &model) == RW_OK);

    /* Each force lies on its point's curve: below the knee, above it, and with the stroke doubled. */
    _Alignas(RW_ALIGNMENT) rw_real x[POINTS][STRIDE] = {{1, 0, 2, 0.5}, {0.5, 0, -3, -3}, {1, 1, 5, 1}};
    _Alignas(RW_ALIGNMENT) rw_real next[POINTS][STRIDE], y[POINTS][RW_PADDED(1)];
    CHECK(model.transition_points(vehicle, POINTS, x[0], NULL, next[0]) == RW_BAD_ARGUMENT);

    const rw_real A[2 * STATES * STATES] = {[0] = 1, [5] = 1, [10] = 1, [11] = 8, [15] = 1, [16 + 11] = 8};
    const rw_real C[2 * STATES] = {[2] = 1, [STATES + 3] = 10}, piston[STATES] = {[2] = -8};
    const rw_real Q[STATES * STATES] = {0}, R = 1;
    CHECK(rw_half_vehicle_tune(vehicle, &(rw_half_vehicle_tables){A, C, piston, Q, &R}) == RW_OK);
    CHECK(model.transition_points(vehicle, POINTS, x[0], NULL, next[0]) == RW_OK);
    for (size_t i = 0; i < POINTS; i++)
        for (size_t j = 0; j < STATES; j++) CHECK_CLOSE(next[i][j], x[i][j]);
    CHECK(model.measure_points(vehicle, POINTS, x[0], NULL, y[0]) == RW_OK);
    CHECK_CLOSE(y[1][0], -3);
    CHECK_CLOSE(y[2][0], 15);
    return 0;
}
