#include "check.h"
#include "ridewatch/damper.h"

enum { SAMPLES = 800 };

int main(void) {
    rw_damper damper = {1e5, 1e7, 0.04, 0.25, 0};
    const double step_s = 1.0 / SAMPLES, rad_s = 10 * acos(-1), lag = rad_s * 1e5 / 1e7;
    double rates[SAMPLES], forces[SAMPLES];

    /* Below the blow-off point it is a Maxwell element. */
    for (int i = 0; i < SAMPLES; i++) rates[i] = 0.01 * cos(rad_s * i * step_s);
    CHECK(rw_damper_periodic_forces(&damper, 1, rates, SAMPLES, step_s, forces) == RW_OK);
    for (int i = 0; i < SAMPLES; i++) {
        const double phase = rad_s * i * step_s;
        CHECK(fabs(forces[i] - 1000 * (cos(phase) + lag * sin(phase)) / (1 + lag * lag)) < 0.5);
    }

    /* At a steady rate it is on its curve. */
    for (int i = 0; i < SAMPLES; i++) rates[i] = -0.12;
    CHECK(rw_damper_periodic_forces(&damper, 1, rates, SAMPLES, step_s, forces) == RW_OK);
    CHECK(fabs(forces[0] + 1e5 * (0.04 + 0.25 * 0.08)) < 1e-3);
    CHECK(rw_damper_periodic_forces(&damper, 1, rates, SAMPLES, 0, forces) == RW_BAD_ARGUMENT);

    /* After a reversal there is no force until the play is crossed: 1 mm at 0.02 m/s is 40 samples. */
    damper.free_play_m = 1e-3;
    for (int i = 0; i < SAMPLES; i++) rates[i] = i < SAMPLES / 2 ? 0.02 : -0.02;
    CHECK(rw_damper_periodic_forces(&damper, 1, rates, SAMPLES, step_s, forces) == RW_OK);
    int idle = 0;
    for (int i = SAMPLES / 2; i < SAMPLES; i++) idle += fabs(forces[i]) < 1e-9;
    CHECK(idle >= 39 && idle <= 41);
    CHECK(fabs(forces[SAMPLES - 1] + 2000) < 1e-3);
    damper.free_play_m = -1e-3;
    CHECK(rw_damper_periodic_forces(&damper, 1, rates, SAMPLES, step_s, forces) == RW_BAD_ARGUMENT);
    return 0;
}
