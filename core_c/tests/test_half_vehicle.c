#include "check.h"
#include "ridewatch/half_vehicle.h"

/* Health, one more factor, the pair's force, and a stroke rate that stays as it is. */
enum { STATES = 4, POINTS = 3, STRIDE = RW_PADDED(STATES) };

enum { MOST = 11, MOST_POINTS = 2 * MOST + 1 };

/* Each point against its own blend of the tables, when only the first `moved` differ in their factors. */
static void check_sizes(size_t factors, size_t n, size_t m, size_t count, size_t moved) {
    static unsigned char memory[1 << 16];
    static rw_real A[MOST * MOST * MOST], C[MOST * MOST * MOST], noise[MOST * MOST];
    static _Alignas(RW_ALIGNMENT) rw_real points[MOST_POINTS * RW_PADDED(MOST)],
        next[MOST_POINTS * RW_PADDED(MOST)], y[MOST_POINTS * RW_PADDED(MOST)];
    rw_real piston[MOST];
    uint32_t seed = 1;
    fill_random(&seed, A, factors * n * n, 1);
    fill_random(&seed, C, factors * m * n, 1);
    fill_random(&seed, piston, n, 1);
    piston[factors] = -2;
    for (size_t p = 0; p < count; p++) {
        rw_real *x = points + p * RW_PADDED(n);
        fill_random(&seed, x, n, 1);
        x[0] += 1;
        for (size_t j = 1; p >= moved && j < factors; j++) x[j] = points[j];
    }
    const rw_half_vehicle_design straight_curve = {factors, n, m, 4, 1, 1};
    rw_half_vehicle *vehicle;
    rw_model model;
    CHECK(rw_half_vehicle_init(memory, sizeof memory, &straight_curve, &vehicle, &model) == RW_OK);
    CHECK(rw_half_vehicle_tune(vehicle, &(rw_half_vehicle_tables){A, C, piston, noise, noise}) == RW_OK);
    CHECK(model.transition_points(vehicle, count, points, NULL, next) == RW_OK);
    CHECK(model.measure_points(vehicle, count, points, NULL, y) == RW_OK);
    for (size_t p = 0; p < count; p++) {
        const rw_real *x = points + p * RW_PADDED(n);
        double locked[MOST] = {0}, read[MOST] = {0};
        for (size_t j = 0; j < factors; j++)
            for (size_t k = 0; k < n; k++) {
                for (size_t i = 0; i < n; i++) locked[i] += (j ? x[j] : 1) * A[(j * n + i) * n + k] * x[k];
                for (size_t i = 0; i < m; i++) read[i] += (j ? x[j] : 1) * C[(j * m + i) * n + k] * x[k];
            }
        const double speed = (x[factors] + locked[factors]) / (2 * 4 * x[0] - piston[factors]);
        for (size_t i = 0; i < n; i++) CHECK_CLOSE(next[p * RW_PADDED(n) + i], locked[i] + piston[i] * speed);
        for (size_t i = 0; i < m; i++) CHECK_CLOSE(y[p * RW_PADDED(m) + i], read[i]);
    }
}

int main(void) {
    for (size_t count = 0; count <= MOST_POINTS; count++)
        for (size_t moved = 1; moved <= MOST_POINTS; moved += 2) {
            check_sizes(1, 2, 1, count, moved);
            check_sizes(2, 3, MOST, count, moved);
            check_sizes(6, MOST, 3, count, moved);
        }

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
