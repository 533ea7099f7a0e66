#include "check.h"
#include "ridewatch/unscented.h"

enum { N = 11, M = 3, SAMPLES = 20 };
static rw_real A[N * N], C[M * N], Q[N * N], R[M * M], y[SAMPLES * M], lowest = INFINITY;
static unsigned char memory[1 << 16];

static void apply(const rw_real *matrix, size_t rows, const rw_real *x, rw_real *value) {
    for (size_t i = 0; i < rows; i++) {
        value[i] = 0;
        for (size_t j = 0; j < N; j++) value[i] += matrix[i * N + j] * x[j];
    }
    if (x[0] < lowest) lowest = x[0];
}

static rw_status advance_all(const void *parameters, size_t count, const rw_real *x, const rw_real *u,
                             rw_real *next) {
    (void)parameters, (void)u;
    for (size_t i = 0; i < count; i++) apply(A, N, x + i * RW_PADDED(N), next + i * RW_PADDED(N));
    return RW_OK;
}

static rw_status sense(const void *parameters, const rw_real *x, const rw_real *u, rw_real *value,
                       rw_real *jacobian) {
    (void)parameters, (void)u, (void)jacobian;
    apply(C, M, x, value);
    return RW_OK;
}

static const rw_model model = {.states = N,
                               .measurements = M,
                               .outputs = M,
                               .transition_points = advance_all,
                               .measure = sense,
                               .output = sense};

typedef struct results {
    rw_real x[SAMPLES * N], variance[SAMPLES * N], output_variance[SAMPLES * M];
} results;

static results run(rw_kalman *filter) {
    results out;
    const rw_block block = {.samples = SAMPLES,
                            .y = y,
                            .x = out.x,
                            .x_variance = out.variance,
                            .output_variance = out.output_variance};
    CHECK(rw_kalman_run(filter, &block) == RW_OK);
    return out;
}

/* The memory is misaligned and no longer than asked for, so the sanitizers see any overrun. */
static results run_unscented(const rw_sigma_settings *sigma, rw_kernels kernels) {
    size_t bytes;
    rw_kalman *filter;
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = Q, .kernels = kernels};
    CHECK(rw_unscented_size(N, 0, M, M, &bytes) == RW_OK);
    char *own = malloc(bytes + 1);
    CHECK(rw_unscented_init(own, bytes - 1, &model, NULL, &settings, sigma, &filter) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_unscented_init(own + 1, bytes, &model, NULL, &settings, sigma, &filter) == RW_OK);
    const results out = run(filter);
    free(own);
    return out;
}

static void equals_the_linear_filter(rw_kernels kernels) {
    rw_kalman *filter;
    const rw_linear_model linear = {
        .states = N, .measurements = M, .outputs = M, .A = A, .C = C, .readout = C};
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = Q};
    CHECK(rw_kalman_init(memory, sizeof memory, &linear, &settings, &filter) == RW_OK);
    const results expected = run(filter), actual = run_unscented(NULL, kernels);
    for (size_t i = 0; i < SAMPLES * N; i++) {
        CHECK_CLOSE(actual.x[i], expected.x[i]);
        CHECK_CLOSE(actual.variance[i], expected.variance[i]);
    }
    for (size_t i = 0; i < SAMPLES * M; i++)
        CHECK_CLOSE(actual.output_variance[i], expected.output_variance[i]);
}

static void never_shows_the_model_a_point_out_of_bounds(rw_kernels kernels) {
    rw_real lower[N] = {-0.25};
    for (size_t i = 1; i < N; i++) lower[i] = -INFINITY;
    lowest = INFINITY;
    run_unscented(&(rw_sigma_settings){.kappa = 1, .lower = lower}, kernels);
    CHECK(lowest == lower[0]);
}

static void refuses_bad_settings(void) {
    rw_kalman *filter;
    const rw_real above_the_start[N] = {1};
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = Q};
    const rw_sigma_settings bad[] = {{.kappa = -N}, {.kappa = NAN}, {.lower = above_the_start}};
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++)
        CHECK(rw_unscented_init(memory, sizeof memory, &model, NULL, &settings, &bad[i], &filter) ==
              RW_BAD_ARGUMENT);
}

int main(void) {
    uint32_t seed = 1;
    fill_random(&seed, A, N * N, 0.3);
    fill_random(&seed, C, M * N, 1);
    fill_random(&seed, y, SAMPLES * M, 1);
    y[4] = NAN;
    for (size_t i = 0; i < N; i++) Q[i * (N + 1)] = 1;
    for (size_t i = 0; i < M; i++) R[i * (M + 1)] = 1;
    for (rw_kernels kernels = RW_KERNELS_PORTABLE; kernels <= RW_KERNELS_AVX512; kernels++) {
        if (rw_kernels_check(kernels) != RW_OK) continue;
        equals_the_linear_filter(kernels);
        never_shows_the_model_a_point_out_of_bounds(kernels);
    }
    refuses_bad_settings();
    return 0;
}
