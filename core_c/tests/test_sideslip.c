#include "jacobian.h"
#include "ridewatch/sideslip.h"

enum { N = RW_CAR_STATES, WIDTH = 2 * RW_CAR_OUTPUTS };

static rw_sideslip_parameters saloon(void) {
    rw_sideslip_parameters p = {
        .car = {.step_s = 0.01,
                .mass_kg = 1500,
                .yaw_inertia_kgm2 = 2500,
                .track_m = 1.5,
                .centre_height_m = 0.55,
                .dry_friction = 1,
                .axles = {{1.2, 90000, 1, 1.3, -0.5, 0.6, 0.3}, {-1.5, 110000, 1, 1.4, 0.4, 0.4, 0.7}},
                .grip_correlation = 0.9,
                .grip_pull_per_s = 0.1,
                .yaw_walk_rad_s_per_root_s = 0.1},
        .ax_gain = 1,
        .ay_gain = 1,
        .relaxation_m = 0.5,
        .load_lag_s = 0.1,
        .least_speed_m_s = 2};
    for (int i = 0; i < N; i++) p.car.drifts[i] = (rw_drift){0.01, 0.999};
    for (int i = 0; i < RW_SIDESLIP_SIGNALS; i++) p.limits[i] = (rw_signal_limits){100, 0.1, 0.01};
    return p;
}

/* From a crawl with many substeps to speed, with lifted wheels, spent friction and every switch. */
static void test_jacobians_match_finite_differences(void) {
    const rw_model model = rw_double_track_model();
    const rw_double_track car = saloon().car;
    uint32_t seed = 1;
    for (int trial = 0; trial < 64; trial++) {
        rw_real x[N], u[RW_CAR_INPUTS];
        fill_random(&seed, x, N, 0.05);
        fill_random(&seed, x + RW_CAR_VY, 4, 0.5);
        fill_random(&seed, u, RW_CAR_INPUTS, 0.2);
        fill_random(&seed, u + RW_CAR_IN_AX, 3, 12);
        x[RW_CAR_VX] = u[RW_CAR_IN_SPEED] = (rw_real)(1.1 + 0.01 * trial * trial);
        u[RW_CAR_IN_ROLLING] = trial % 8 != 7;
        u[RW_CAR_IN_HAS_AX] = trial % 3 != 0;
        u[RW_CAR_IN_GRIP_STALE] = (rw_real)(trial % 2);
        u[RW_CAR_IN_GRIP_HIDDEN] = u[RW_CAR_IN_STIFFNESS_HIDDEN] = 0;
        check_jacobian(model.transition, &car, N, N, x, u);
        check_jacobian(model.measure, &car, N, RW_CAR_MEASUREMENTS, x, u);
        check_jacobian(model.output, &car, N, RW_CAR_OUTPUTS, x, u);
    }
}

/* On linear tyres: steer = L / R + m ay (b / Cf - a / Cr) / L, sideslip = b / R - m ay a / (L Cr). */
static void test_a_gentle_circle_gives_the_textbook_sideslip(void) {
    static unsigned char memory[RW_SIDESLIP_BYTES];
    const rw_sideslip_parameters parameters = saloon();
    const double speed = 20, radius = 400, ay = speed * speed / radius;
    const double steer = 2.7 / radius + 1500 * ay * (1.5 / 90000 - 1.2 / 110000) / 2.7;
    const double sideslip = 1.5 / radius - 1500 * ay * 1.2 / (2.7 * 110000);
    const rw_real sample[RW_SIDESLIP_SIGNALS] = {speed, steer, speed / radius, ay, -ay * sideslip};
    rw_sideslip *monitor;
    rw_real row[WIDTH];
    CHECK(rw_sideslip_init(memory, sizeof memory, &parameters, &monitor) == RW_OK);
    for (int i = 0; i < 1000; i++) CHECK(rw_sideslip_run(monitor, 1, sample, row) == RW_OK);
    CHECK(fabs(row[2 * RW_CAR_OUT_SIDESLIP] - sideslip) < 1e-4);
    CHECK(isnan(row[2 * RW_CAR_OUT_FRICTION_LEFT]) && isnan(row[2 * RW_CAR_OUT_FRICTION_RIGHT]));
    rw_sideslip_tally tally;
    CHECK(rw_sideslip_count(monitor, &tally) == RW_OK && tally.samples == 1000 && tally.valid == 999);
}

static void test_bad_arguments_are_refused(void) {
    static unsigned char memory[RW_SIDESLIP_BYTES];
    rw_sideslip_parameters parameters = saloon();
    rw_sideslip *monitor;
    CHECK(rw_sideslip_init(memory, rw_sideslip_size() - 1, &parameters, &monitor) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_sideslip_init(memory, sizeof memory, NULL, &monitor) == RW_BAD_ARGUMENT);
    CHECK(rw_sideslip_run(NULL, 0, NULL, NULL) == RW_BAD_ARGUMENT);
    parameters.car.mass_kg = 0;
    CHECK(rw_sideslip_init(memory, sizeof memory, &parameters, &monitor) == RW_BAD_ARGUMENT);
}

int main(void) {
    test_jacobians_match_finite_differences();
    test_a_gentle_circle_gives_the_textbook_sideslip();
    test_bad_arguments_are_refused();
}
