#include "jacobian.h"
#include "ridewatch/tyre_free.h"

enum { N = RW_SINGLE_STATES };

static rw_tyre_free_parameters saloon(void) {
    rw_tyre_free_parameters p = {.car = {.step_s = 0.01,
                                         .mass_kg = 1500,
                                         .yaw_inertia_kgm2 = 2500,
                                         .front_axle_m = 1.2,
                                         .rear_axle_m = 1.5,
                                         .compliance_rad = 0.06,
                                         .softening_rad = 0.02,
                                         .ay_gain = 1.05,
                                         .ax_gain = 1.02,
                                         .force_walk_per_root_s = 0.5,
                                         .curve_noise_rad_root_s = 0.001},
                                 .least_speed_m_s = 2};
    for (int i = 0; i < N; i++) p.car.drifts[i] = (rw_drift){0.002, 0.999};
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) p.limits[i] = (rw_signal_limits){100, 0.1, 0.01};
    return p;
}

static void test_jacobians_match_finite_differences(void) {
    const rw_model model = rw_single_track_model();
    const rw_single_track car = saloon().car;
    uint32_t seed = 1;
    for (int trial = 0; trial < 32; trial++) {
        rw_real x[N], u[RW_SINGLE_INPUTS];
        fill_random(&seed, x, N, 0.05);
        fill_random(&seed, x + RW_SINGLE_VY, 4, 1);
        fill_random(&seed, u, RW_SINGLE_INPUTS, 0.2);
        fill_random(&seed, u + RW_SINGLE_IN_AX, 3, 10);
        u[RW_SINGLE_IN_CURVES_HIDDEN] = 0;
        x[RW_SINGLE_VX] = (rw_real)(1.6 + 0.04 * trial * trial);
        u[RW_SINGLE_IN_ROLLING] = trial % 8 != 7;
        u[RW_SINGLE_IN_HAS_AX] = trial % 3 != 0;
        for (int rear = 0; rear < 2; rear++)
            u[RW_SINGLE_IN_INSTRUMENT_FRONT + rear] = x[RW_SINGLE_FORCE_FRONT + rear];
        check_jacobian(model.transition, &car, N, N, x, u);
        check_jacobian(model.measure, &car, N, RW_SINGLE_MEASUREMENTS, x, u);
        check_jacobian(model.output, &car, N, RW_SINGLE_OUTPUTS, x, u);
    }
}

/* In a steady turn, the lever rule shares m ay between the axles. */
static void test_a_circle_gives_the_textbook_forces(void) {
    static unsigned char memory[RW_TYRE_FREE_BYTES];
    const rw_tyre_free_parameters parameters = saloon();
    const double speed = 20, radius = 100, ay = speed * speed / radius, k = ay / 9.81;
    const double sideslip = 1.5 / radius - 0.06 * k - 0.02 * k * k * k;
    const rw_real sample[] = {speed, 2.7 / radius, speed / radius, 1.05 * ay, -1.02 * ay * sideslip};
    rw_tyre_free *monitor;
    rw_real row[RW_TYRE_FREE_COLUMNS];
    CHECK(rw_tyre_free_init(memory, sizeof memory, &parameters, &monitor) == RW_OK);
    for (int i = 0; i < 1000; i++) CHECK(rw_tyre_free_run(monitor, 1, sample, row) == RW_OK);
    CHECK(fabs(row[2 * RW_SINGLE_OUT_FY_FRONT] - 1500 * ay * 1.5 / 2.7) < 5);
    CHECK(fabs(row[2 * RW_SINGLE_OUT_FY_REAR] - 1500 * ay * 1.2 / 2.7) < 5);
    CHECK(fabs(row[2 * RW_SINGLE_OUT_SIDESLIP] - sideslip) < 2e-4);
    CHECK(row[RW_TYRE_FREE_LEAST_FRICTION] < k && row[RW_TYRE_FREE_LEAST_FRICTION] > 0.95 * k);
    rw_tyre_free_tally tally;
    CHECK(rw_tyre_free_count(monitor, &tally) == RW_OK && tally.samples == 1000 && tally.valid == 999);
}

static void test_bad_arguments_are_refused(void) {
    static unsigned char memory[RW_TYRE_FREE_BYTES];
    rw_tyre_free_parameters parameters = saloon();
    rw_tyre_free *monitor;
    CHECK(rw_tyre_free_init(memory, rw_tyre_free_size() - 1, &parameters, &monitor) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_tyre_free_init(memory, sizeof memory, NULL, &monitor) == RW_BAD_ARGUMENT);
    CHECK(rw_tyre_free_run(NULL, 0, NULL, NULL) == RW_BAD_ARGUMENT);
    parameters.car.mass_kg = 0;
    CHECK(rw_tyre_free_init(memory, sizeof memory, &parameters, &monitor) == RW_BAD_ARGUMENT);
}

int main(void) {
    test_jacobians_match_finite_differences();
    test_a_circle_gives_the_textbook_forces();
    test_bad_arguments_are_refused();
}
