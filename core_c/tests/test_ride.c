#include "check.h"
#include "ridewatch/ride.h"

/* With weightings that pass everything, a tone of amplitude A has the continuous comfort A / sqrt(2). */
int main(void) {
    enum { RATE_HZ = 100, SAMPLES = RATE_HZ * RW_RIDE_WINDOW_S * RW_RIDE_WINDOWS_A_PERIOD };
    const rw_ride_weighting flat = {{{{1}, {0}}, {{1}, {0}}, {{1}, {0}}, {{1}, {0}}}, {1}};
    rw_ride_design design = {.rate_hz = RATE_HZ, .horizontal = flat, .vertical = flat, .finds_up = true};
    const double turn = 8 * atan(1), tilt = 0.6, amplitude = 0.5, rms = amplitude / sqrt(2);
    size_t bytes;
    rw_ride *ride;
    rw_ride_estimate estimate;
    rw_ride_state state;
    CHECK(rw_ride_size(&bytes) == RW_OK);
    char *memory = malloc(bytes + 1);
    CHECK(rw_ride_init(memory + 1, bytes - 1, &design, &ride) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_ride_init(memory + 1, bytes, &design, &ride) == RW_OK);
    for (size_t k = 0; k < SAMPLES; k++) {
        const double up = 9.81 + amplitude * sin(turn * 5 * k / RATE_HZ);
        const rw_real reading[] = {k == 7777 ? INFINITY : 0, up * sin(tilt), up * cos(tilt)};
        CHECK(rw_ride_run(ride, 1, reading, &estimate) == RW_OK);
        CHECK(isnan(estimate.mean_comfort) == (k + 1 < SAMPLES));
    }
    CHECK(fabs(estimate.continuous_m_s2[2] / rms - 1) < 0.002 && estimate.continuous_m_s2[1] < 0.002);
    CHECK(fabs(estimate.mean_comfort / (6 * rms) - 1) < 0.002);
    CHECK(rw_ride_read(ride, &state) == RW_OK && fabs(state.up[1] - sin(tilt)) < 0.002 && !state.turns);

    design.vertical.taps[1] = NAN;
    CHECK(rw_ride_init(memory, bytes, &design, &ride) == RW_BAD_ARGUMENT);
    free(memory);
    return 0;
}
