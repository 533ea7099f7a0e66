#include <math.h>

#include "check.h"
#include "ridewatch/screen.h"

static bool passes(rw_screen *screen, double value, bool moving) {
    size_t masked = 0;
    CHECK(rw_screen_run(screen, 1, &value, 1, moving, &masked) == RW_OK);
    CHECK(masked == (size_t)(isnan(value) != 0));
    return !masked;
}

static rw_screen warmed_up(void) {
    rw_screen screen = {.limit = 100, .least_jump = 1, .least_span = 1, .least_step = 0.01};
    for (int i = 0; i < 300; i++) CHECK(passes(&screen, sin(0.3 * i), true));
    return screen;
}

int main(void) {
    rw_screen screen = warmed_up();
    CHECK(!passes(&screen, INFINITY, true) && screen.counts.impossible == 1);
    CHECK(!passes(&screen, 50, true) && passes(&screen, 0.5, true) && screen.counts.spikes == 1);

    /* A lasting step is a new level, not a spike. */
    int lost = 0;
    for (int i = 0; i < 10; i++) lost += !passes(&screen, 50 + sin(0.3 * i), true);
    CHECK(lost == 3 && screen.counts.spikes == 1);

    for (int moving = 0; moving < 2; moving++) {
        screen = warmed_up();
        for (int i = 0; i < 50; i++) passes(&screen, 0.25, moving);
        CHECK(passes(&screen, 0.25, moving) == !moving);
    }
    CHECK(rw_screen_run(NULL, 1, NULL, 0, true, NULL) == RW_BAD_ARGUMENT);
    return 0;
}
