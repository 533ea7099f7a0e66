#include "check.h"
#include "ridewatch/kalman.h"

static unsigned char memory[RW_KALMAN_BYTES(1, 1, 1, 1)];
static const rw_real zero = 0, one = 1;
static const rw_linear_model constant = {.states = 1, .measurements = 1, .A = &one, .C = &one};
static const rw_kalman_settings unit_noise = {.Q = &zero, .R = &one, .P0 = &one};

/* The prior counts as one sample of value zero. */
static void estimates_a_constant_by_its_mean(void) {
    rw_kalman *filter;
    rw_view view;
    const rw_real y[] = {2, NAN, 4, 100, 6}, mean[] = {1, 1, 2, 2, 3}, counted[] = {2, 2, 3, 3, 4};
    const uint8_t expected[] = {RW_USED, RW_MISSING, RW_USED, RW_GATED, RW_USED};
    rw_real x[5], variance[5];
    uint8_t verdict[5];
    CHECK(rw_kalman_init(memory, sizeof memory, &constant, &unit_noise, &filter) == RW_OK);
    CHECK(rw_kalman_view(filter, &view) == RW_OK);
    view.channels[0].gate_sigmas = 5;
    const rw_block block = {.samples = 5, .y = y, .x = x, .x_variance = variance, .verdict = verdict};
    CHECK(rw_kalman_run(filter, &block) == RW_OK);
    for (size_t i = 0; i < 5; i++) {
        CHECK_CLOSE(x[i], mean[i]);
        CHECK_CLOSE(variance[i], 1 / counted[i]);
        CHECK(verdict[i] == expected[i]);
    }
    CHECK(view.health->samples == 5 && view.channels[0].missing == 1 && view.channels[0].gated == 1);

    view.P[0] = -3;
    CHECK(rw_kalman_run(filter, &(rw_block){.samples = 1, .y = y}) == RW_RECOVERED);
    CHECK(view.health->failed_factorisations == 1 && view.P[0] == 3);
}

/* Refuses a negative input. */
static rw_status same(const void *parameters, const rw_real *x, const rw_real *u, rw_real *value,
                      rw_real *jacobian) {
    (void)parameters;
    *value = *x;
    *jacobian = 1;
    return *u < 0 ? RW_BAD_ARGUMENT : RW_OK;
}

static rw_status square(const void *parameters, const rw_real *x, const rw_real *u, rw_real *value,
                        rw_real *jacobian) {
    (void)parameters, (void)u;
    *value = *x * *x;
    *jacobian = 2 * *x;
    return RW_OK;
}

static void noise_from_input(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q,
                             rw_real *R) {
    (void)parameters, (void)x;
    *Q = 1;
    *R = *u * *u;
}

static void cap(const void *parameters, rw_real *x) {
    const rw_real *ceiling = parameters;
    if (*x > *ceiling) *x = *ceiling;
}

static void calls_every_function_of_a_model(void) {
    const rw_model model = {1, 1, 1, 1, same, same, square, noise_from_input, cap, NULL, NULL};
    const rw_real ceiling = 3, u[] = {2, -1, 1}, y[] = {10, 10, 10};
    const rw_real expected_x[] = {2, 2, 3}, expected_variance[] = {4 / 5.0, 9 / 5.0, 14 / 19.0};
    rw_real x[3], variance[3], outputs[3], output_variance[3];
    rw_kalman *filter;
    rw_view view;
    CHECK(rw_kalman_init_extended(memory, sizeof memory, &model, &ceiling, &unit_noise, &filter) == RW_OK);
    const rw_block block = {.samples = 3,
                            .u = u,
                            .y = y,
                            .x = x,
                            .x_variance = variance,
                            .outputs = outputs,
                            .output_variance = output_variance};
    CHECK(rw_kalman_run(filter, &block) == RW_RECOVERED);
    for (size_t i = 0; i < 3; i++) {
        CHECK_CLOSE(x[i], expected_x[i]);
        CHECK_CLOSE(variance[i], expected_variance[i]);
        CHECK_CLOSE(outputs[i], x[i] * x[i]);
        CHECK_CLOSE(output_variance[i], 4 * x[i] * x[i] * variance[i]);
    }
    CHECK(rw_kalman_view(filter, &view) == RW_OK && view.health->failed_model_calls == 2);
}

static void the_constant_size_is_enough(void) {
    for (size_t n = 1; n < 70; n += 3)
        for (size_t m = 1; m < 70; m += 3)
            for (size_t others = 0; others < 20; others++) {
                size_t bytes;
                CHECK(rw_kalman_size(n, others, m, others / 2, &bytes) == RW_OK);
                CHECK(bytes <= RW_KALMAN_BYTES(n, others, m, others / 2));
            }
}

static void refuses_bad_arguments(void) {
    rw_kalman *filter;
    size_t bytes;
    const rw_real negative = -1;
    CHECK(rw_kalman_size(0, 0, 1, 0, &bytes) == RW_BAD_ARGUMENT);
    CHECK(rw_kalman_size(1, 0, RW_MAX_DIMENSION + 1, 0, &bytes) == RW_BAD_ARGUMENT);
    CHECK(rw_kalman_size(1, 0, 1, 0, &bytes) == RW_OK);
    CHECK(rw_kalman_init(memory, bytes - 1, &constant, &unit_noise, &filter) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_kalman_init(NULL, bytes, &constant, &unit_noise, &filter) == RW_BAD_ARGUMENT);
    CHECK(rw_kalman_init_extended(memory, bytes, &(rw_model){0}, NULL, &unit_noise, &filter) ==
          RW_BAD_ARGUMENT);
    rw_kalman_settings settings = unit_noise;
    settings.kernels = rw_kernels_check(RW_KERNELS_NEON) == RW_OK ? RW_KERNELS_AVX2 : RW_KERNELS_NEON;
    CHECK(rw_kalman_init(memory, bytes, &constant, &settings, &filter) == RW_UNSUPPORTED);
    settings.R = &negative;
    CHECK(rw_kalman_init(memory, bytes, &constant, &settings, &filter) == RW_BAD_ARGUMENT);
    CHECK(rw_kalman_init(memory, bytes, &constant, &unit_noise, &filter) == RW_OK);
    CHECK(rw_kalman_run(filter, &(rw_block){.samples = 1}) == RW_BAD_ARGUMENT);
    CHECK(rw_kalman_run(filter, &(rw_block){0}) == RW_OK);
}

int main(void) {
    estimates_a_constant_by_its_mean();
    calls_every_function_of_a_model();
    the_constant_size_is_enough();
    refuses_bad_arguments();
    return 0;
}
