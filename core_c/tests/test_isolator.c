#include "check.h"
#include "ridewatch/isolator.h"

/* On a circle of radius r, the normal force is N / cos(slope), and a cycle takes up 2 pi r mu times that. */
int main(void) {
    enum { RATE_HZ = 200, PERIOD = 800, SAMPLES = 3 * PERIOD };
    const double turn = 8 * atan(1), radius_m = 0.7, mu = 0.06, load_N = 1e6;
    const double slope = radius_m / 2, normal_N = load_N / sqrt(1 - slope * slope);
    rw_isolator_design design = {.rate_hz = RATE_HZ,
                                 .load_N = 1e6,
                                 .length_m = {2},
                                 .friction = {0.08},
                                 .presliding_m = 0.001,
                                 .force_noise_N = 1000};
    size_t bytes;
    rw_isolator *isolator;
    rw_isolator_estimate estimate;
    rw_isolator_tally tally;
    CHECK(rw_isolator_size(&bytes) == RW_OK);
    char *memory = malloc(bytes + 1);
    CHECK(rw_isolator_init(memory + 1, bytes, &design, &isolator) == RW_OK);
    for (size_t k = 0; k < SAMPLES + 10; k++) {
        const double s = sin(turn * k / PERIOD), c = cos(turn * k / PERIOD);
        const rw_isolator_sample sample = {{radius_m * s, radius_m * c},
                                           load_N,
                                           {normal_N * (slope * s + mu * c), normal_N * (slope * c - mu * s)},
                                           {NAN, NAN}};
        CHECK(rw_isolator_run(isolator, 1, &sample, &estimate, &tally) == RW_OK);
    }
    CHECK(fabs(estimate.effective.value / mu - 1) < 0.002 && isnan(estimate.surface[1].value));
    CHECK(fabs(estimate.cycle_energy_J / (turn * radius_m * mu * normal_N) - 1) < 0.003);
    CHECK(estimate.cycles == 3 && tally.spikes == 0);

    design.length_m[1] = 1;
    CHECK(rw_isolator_init(memory, bytes, &design, &isolator) == RW_BAD_ARGUMENT);
    free(memory);
    return 0;
}
