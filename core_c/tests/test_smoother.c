#include "check.h"
#include "ridewatch/smoother.h"

/* A random walk with steps of variance 1 under noise of variance 2: P = 2, S = 4 and K = 1/2.
 * The smoother's response to a lone 1 is then 2^-|k| / 3. */
static const rw_real one = 1, half = 0.5, quarter = 0.25;
static const rw_smoother_gains walk = {&one, &one, &half, &one, &half, &quarter, &one, &half};

enum { SAMPLES = 61, MIDDLE = 30 };
static unsigned char memory[8192];
static rw_real y[SAMPLES], outputs[SAMPLES], innovation[SAMPLES], at[SAMPLES], x;

static rw_smoother *fresh(void) {
    rw_smoother *smoother;
    size_t bytes;
    CHECK(rw_smoother_size(1, 1, 1, &bytes) == RW_OK && bytes < sizeof memory);
    CHECK(rw_smoother_init(memory + 1, bytes - 1, 1, 1, 1, RW_KERNELS_BEST, &smoother) ==
          RW_TOO_LITTLE_MEMORY);
    CHECK(rw_smoother_init(memory + 1, bytes, 1, 1, 1, RW_KERNELS_BEST, &smoother) == RW_OK);
    return smoother;
}

int main(void) {
    rw_smoother *smoother = fresh();
    rw_smoother_window window = {SAMPLES, MIDDLE + 1, 1, &walk, NULL, y, &x, outputs, innovation, NULL};
    y[MIDDLE] = 1;
    y[3] = (rw_real)NAN;
    CHECK(rw_smoother_run(smoother, &window) == RW_OK);
    for (int k = -5; k <= 5; k++) CHECK_CLOSE(outputs[MIDDLE + k], pow(2, -abs(k)) / 3);
    CHECK_CLOSE(x, 0.5);

    x = (rw_real)INFINITY;
    CHECK(rw_smoother_run(smoother, &window) == RW_RECOVERED && x == 0 && isnan(outputs[0]));
    CHECK(rw_smoother_run(smoother, &window) == RW_OK);
    CHECK_CLOSE(outputs[MIDDLE], 1.0 / 3);

    window.at = at;
    at[7] = 0.5;
    CHECK(rw_smoother_run(smoother, &window) == RW_BAD_ARGUMENT);
    window.at = NULL;
    window.hop = SAMPLES + 1;
    CHECK(rw_smoother_run(smoother, &window) == RW_BAD_ARGUMENT);
    CHECK(rw_smoother_run(smoother, NULL) == RW_BAD_ARGUMENT);
    return 0;
}
