/* Every set of kernels that can run here gives what the portable one gives, at every remainder of a tile. */
#include "check.h"
#include "ridewatch/fixed_gain.h"
#include "ridewatch/kalman.h"

enum { MOST = 67, INPUTS = 2, SAMPLES = 6 };
static rw_real A[MOST * MOST], B[MOST * INPUTS], C[MOST * MOST], K[MOST * MOST], Q[MOST * MOST],
    R[MOST * MOST];
static rw_real u[SAMPLES * INPUTS], y[SAMPLES * MOST];

typedef struct results {
    rw_real x[SAMPLES * MOST], variance[SAMPLES * MOST], steady[SAMPLES * MOST];
} results;

static void fill_covariance(rw_real *matrix, size_t size) {
    for (size_t i = 0; i < size * size; i++) matrix[i] = (rw_real)(i % (size + 1) ? 0.1 : 1);
}

static void make_system(size_t n, size_t m) {
    uint32_t seed = (uint32_t)(n * MOST + m);
    fill_random(&seed, A, n * n, 1 / sqrt((double)n));
    fill_random(&seed, B, n * INPUTS, 1);
    fill_random(&seed, C, m * n, 1 / sqrt((double)n));
    fill_random(&seed, K, n * m, 1 / sqrt((double)m));
    fill_random(&seed, u, SAMPLES * INPUTS, 1);
    fill_random(&seed, y, SAMPLES * m, 1);
    fill_covariance(Q, n);
    fill_covariance(R, m);
    y[m] = y[3 * m - 1] = NAN;
}

/* The memory is misaligned and no longer than asked for, so the sanitizers see any overrun. */
static void run(size_t n, size_t m, rw_kernels kernels, results *out) {
    size_t bytes;
    rw_view view;
    rw_kalman *kalman;
    const rw_linear_model model = {.states = n, .inputs = INPUTS, .measurements = m, .A = A, .B = B, .C = C};
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = Q, .kernels = kernels};
    CHECK(rw_kalman_size(n, INPUTS, m, 0, &bytes) == RW_OK);
    char *memory = malloc(bytes + 1);
    CHECK(rw_kalman_init(memory + 1, bytes, &model, &settings, &kalman) == RW_OK);
    CHECK(rw_kalman_view(kalman, &view) == RW_OK && view.kernels == kernels);
    rw_block block = {.samples = SAMPLES, .u = u, .y = y, .x = out->x, .x_variance = out->variance};
    CHECK(rw_kalman_run(kalman, &block) == RW_OK);
    free(memory);

    rw_fixed_gain *steady;
    const rw_design design = {.states = n,
                              .inputs = INPUTS,
                              .measurements = m,
                              .A = {A, false},
                              .B = {B, false},
                              .C = {C, false},
                              .K = {K, false}};
    CHECK(rw_fixed_gain_size(&design, &bytes) == RW_OK);
    memory = malloc(bytes + 1);
    CHECK(rw_fixed_gain_init(memory + 1, bytes, &design, kernels, &steady) == RW_OK);
    CHECK(rw_fixed_gain_view(steady, &view) == RW_OK && view.kernels == kernels);
    block = (rw_block){.samples = SAMPLES, .u = u, .y = y, .x = out->steady};
    CHECK(rw_fixed_gain_run(steady, &block) == RW_OK);
    free(memory);
}

static void compare(size_t n, size_t m) {
    static results expected, actual;
    make_system(n, m);
    run(n, m, RW_KERNELS_PORTABLE, &expected);
    for (rw_kernels kernels = RW_KERNELS_NEON; kernels <= RW_KERNELS_AVX512; kernels++) {
        if (rw_kernels_check(kernels) != RW_OK) continue;
        run(n, m, kernels, &actual);
        for (size_t i = 0; i < SAMPLES * n; i++) {
            CHECK_CLOSE(actual.x[i], expected.x[i]);
            CHECK_CLOSE(actual.variance[i], expected.variance[i]);
            CHECK_CLOSE(actual.steady[i], expected.steady[i]);
        }
    }
}

int main(void) {
    for (size_t n = 1; n <= 18; n++)
        for (size_t m = 1; m <= 10; m++) compare(n, m);
    for (size_t n = 19; n <= MOST; n += 3) compare(n, MOST + 1 - n);
    for (size_t n = 19; n <= 34; n++) compare(n, 5);
#ifdef __aarch64__
    CHECK(rw_kernels_check(RW_KERNELS_NEON) == RW_OK);
#endif
    return 0;
}
