#include "check.h"
#include "ridewatch/fixed_gain.h"

static unsigned char memory[4096];
static const rw_real one = 1, grid[] = {10, 20}, gains[] = {0.25, 0.75};
static const rw_design smoother = {.form = RW_STEADY_STATE,
                                   .states = 1,
                                   .measurements = 1,
                                   .A = {&one, false},
                                   .C = {&one, false},
                                   .K = {gains, true},
                                   .schedule = {2, grid, 0}};

static void follows_the_schedule_from_const_tables(void) {
    const rw_real y[] = {4, 5, NAN, 5, 8}, at[] = {0, 15, 15, NAN, 99}, expected[] = {1, 3, 3, 4, 7};
    rw_real x[5];
    rw_fixed_gain *filter;
    CHECK(rw_fixed_gain_init(memory, sizeof memory, &smoother, RW_KERNELS_BEST, &filter) == RW_OK);
    for (int pass = 0; pass < 2; pass++) {
        CHECK(rw_fixed_gain_run(filter, &(rw_block){.samples = 5, .y = y, .at = at, .x = x}) == RW_OK);
        for (size_t i = 0; i < 5; i++) CHECK_CLOSE(x[i], expected[i]);
        CHECK(rw_fixed_gain_reset(filter) == RW_OK);
    }
}

/* The plant is a+ = a / 2 + d and b+ = b / 2 + a + u, with only a measured. */
static void observes_a_state_and_the_unknown_input(void) {
    enum { SAMPLES = 60, SETTLED = 50 };
    static const rw_real F[] = {0, 0, 0, 0.5}, K[] = {0, 1}, H[] = {1, 0}, TB[] = {0, 1},
                         before[] = {-0.5, 0};
    const rw_design design = {.form = RW_UNKNOWN_INPUT,
                              .states = 2,
                              .inputs = 1,
                              .measurements = 1,
                              .outputs = 1,
                              .F = {F, false},
                              .K = {K, false},
                              .H = {H, false},
                              .TB = {TB, false},
                              .readout = {.y = {&one, false}, .x_previous = {before, false}}};
    rw_real u[SAMPLES], d[SAMPLES], a[SAMPLES] = {1}, b[SAMPLES] = {7}, x[SAMPLES * 2], found[SAMPLES];
    uint32_t seed = 1;
    fill_random(&seed, u, SAMPLES, 1);
    fill_random(&seed, d, SAMPLES, 1);
    for (size_t i = 1; i < SAMPLES; i++) {
        a[i] = a[i - 1] / 2 + d[i - 1];
        b[i] = b[i - 1] / 2 + a[i - 1] + u[i - 1];
    }
    rw_fixed_gain *filter;
    CHECK(rw_fixed_gain_init(memory, sizeof memory, &design, RW_KERNELS_BEST, &filter) == RW_OK);
    const rw_block block = {.samples = SAMPLES, .u = u, .y = a, .x = x, .outputs = found};
    CHECK(rw_fixed_gain_run(filter, &block) == RW_OK);
    for (size_t i = SETTLED; i < SAMPLES; i++) {
        CHECK_CLOSE(x[2 * i + 1], b[i]);
        CHECK_CLOSE(found[i], d[i - 1]);
    }
}

static void refuses_bad_arguments(void) {
    size_t bytes;
    rw_fixed_gain *filter;
    rw_design design = smoother;
    design.schedule.points = 0;
    CHECK(rw_fixed_gain_size(&design, &bytes) == RW_BAD_ARGUMENT);
    design.schedule = (rw_schedule){2, (const rw_real[]){20, 10}, 0};
    CHECK(rw_fixed_gain_size(&design, &bytes) == RW_BAD_ARGUMENT);
    design = smoother;
    design.K.values = (const rw_real[]){1, NAN};
    CHECK(rw_fixed_gain_size(&design, &bytes) == RW_BAD_ARGUMENT);
    CHECK(rw_fixed_gain_size(&smoother, &bytes) == RW_OK);
    CHECK(rw_fixed_gain_init(memory, bytes - 1, &smoother, RW_KERNELS_BEST, &filter) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_fixed_gain_init(memory, bytes, &smoother, RW_KERNELS_BEST, &filter) == RW_OK);
    CHECK(rw_fixed_gain_run(filter, &(rw_block){.samples = 1, .y = &one}) == RW_BAD_ARGUMENT);
}

int main(void) {
    follows_the_schedule_from_const_tables();
    observes_a_state_and_the_unknown_input();
    refuses_bad_arguments();
    return 0;
}
