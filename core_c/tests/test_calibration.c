/* A late sine wave of the wrong size must come out as the true one, and a gap must grow no wider. */
#include "check.h"
#include "ridewatch/calibration.h"

enum { SAMPLES = 80, GAP = 40, WHOLE = 2, LATENCY = RW_DELAY_REACH + WHOLE };

static double wave(double sample) { return sin(0.4 * sample); }

int main(void) {
    static const rw_real gains[] = {1, -2}, whole[] = {0, WHOLE}, fractions[] = {0, (rw_real)0.25};
    /* Lagrange's cubic, since the least-squares taps take float64 to find. */
    static const rw_real taps[2][RW_DELAY_TAPS] = {
        {0}, {[RW_DELAY_REACH - 1] = -7 / 128.f, 105 / 128.f, 35 / 128.f, -5 / 128.f}};
    rw_calibration_design design = {2, gains, whole, fractions, &taps[0][0], RW_DELAY_REACH, LATENCY, {0}};
    const size_t reals = rw_calibration_reals(&design);
    rw_real *room = malloc(reals * sizeof *room), rows[SAMPLES][2];
    rw_calibration calibration;
    CHECK(rw_calibration_init(&calibration, &design, room, reals - 1) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_calibration_init(&calibration, &design, room, reals) == RW_OK);

    for (int i = 0; i < SAMPLES; i++) {
        rows[i][0] = (rw_real)i;
        rows[i][1] = i == GAP + WHOLE ? NAN : (rw_real)(-2 * wave(i - WHOLE - 0.25));
    }
    CHECK(rw_calibration_run(&calibration, SAMPLES, &rows[0][0]) == SAMPLES - LATENCY);
    for (int i = 0; i < SAMPLES - LATENCY; i++) {
        CHECK(rows[i][0] == i);
        CHECK(i == GAP ? isnan(rows[i][1]) : fabs(rows[i][1] - wave(i)) < 0.02);
    }
    design.latency--;
    CHECK(rw_calibration_init(&calibration, &design, room, reals) == RW_BAD_ARGUMENT);
    free(room);
    return 0;
}
