#include "check.h"
#include "ridewatch/smoother.h"

/* A random walk with steps of variance 1 under noise of variance 2: P = 2, S = 4 and K = 1/2.
 * The smoother's response to a lone 1 is then 2^-|k| / 3. */
static const rw_real one = 1, half = 0.5, quarter = 0.25;
static const rw_smoother_gains walk = {&one, &one, &half, &one, &half, &quarter, &one, &half};

enum { SAMPLES = 61, MIDDLE = 30 };
static unsigned char memory[1 << 14];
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

enum { MOST = 19, POINTS = 2, MATRICES = 8 };

/* out += the blend of two matrices, which are stored column by column, times v */
static void add_plainly(double *out, rw_real (*both)[MOST * MOST], double share, const double *v, size_t rows,
                        size_t columns) {
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++)
            out[i] += ((1 - share) * both[0][j * rows + i] + share * both[1][j * rows + i]) * v[j];
}

/* Against the header's equations. A blend lasts for `held` samples, within and across the spans. */
static void check_sizes(size_t n, size_t m, size_t q, size_t samples, size_t held, rw_kernels kernels) {
    enum { A, C, K, H, F, G, L, M };
    static unsigned char room[1 << 16];
    static rw_real g[MATRICES][POINTS][MOST * MOST];
    rw_real readings[SAMPLES * MOST], found[SAMPLES * MOST], errors[SAMPLES * MOST], places[SAMPLES];
    rw_real state[MOST], adjoint[MOST];
    double xs[SAMPLES + 1][MOST] = {0}, as[SAMPLES + 1][MOST] = {0}, e[SAMPLES][MOST] = {0};
    rw_smoother *smoother;
    const rw_status status = rw_smoother_init(room, sizeof room, n, m, q, kernels, &smoother);
    if (status == RW_UNSUPPORTED) return;
    CHECK(status == RW_OK);
    uint32_t seed = 1;
    rw_smoother_gains gains[POINTS];
    for (size_t p = 0; p < POINTS; p++) {
        for (size_t i = 0; i < MATRICES; i++) fill_random(&seed, g[i][p], MOST * MOST, 0.2);
        gains[p] =
            (rw_smoother_gains){g[A][p], g[C][p], g[K][p], g[H][p], g[F][p], g[G][p], g[L][p], g[M][p]};
    }
    fill_random(&seed, readings, SAMPLES * MOST, 1);
    fill_random(&seed, state, n, 1);
    readings[5] = (rw_real)NAN;
    for (size_t i = 0; i < n; i++) xs[0][i] = state[i];
    for (size_t k = 0; k < samples; k++) {
        places[k] = (rw_real)(k / held % 5) / 4;
        add_plainly(e[k], g[C], places[k], xs[k], m, n);
        for (size_t i = 0; i < m; i++)
            e[k][i] = isnan(readings[k * m + i]) ? 0 : readings[k * m + i] - e[k][i];
        add_plainly(xs[k + 1], g[A], places[k], xs[k], n, n);
        add_plainly(xs[k + 1], g[K], places[k], e[k], n, m);
    }
    const size_t hop = samples / 2;
    const rw_smoother_window w = {samples,  hop,   POINTS, gains,  places,
                                  readings, state, found,  errors, adjoint};
    CHECK(rw_smoother_run(smoother, &w) == RW_OK);
    for (size_t k = samples; k-- > 0;) {
        double expected[MOST] = {0};
        add_plainly(expected, g[H], places[k], xs[k], q, n);
        add_plainly(expected, g[L], places[k], as[k + 1], q, n);
        add_plainly(expected, g[M], places[k], e[k], q, m);
        add_plainly(as[k], g[F], places[k], as[k + 1], n, n);
        add_plainly(as[k], g[G], places[k], e[k], n, m);
        for (size_t i = 0; i < q; i++) CHECK_CLOSE(found[k * q + i], expected[i]);
    }
    for (size_t i = 0; i < n; i++) CHECK(is_close(state[i], xs[hop][i]) && is_close(adjoint[i], as[0][i]));
}

int main(void) {
    const size_t lengths[] = {0, 1, 24, 25, SAMPLES}, holds[] = {1, 7, 24, 25, SAMPLES};
    for (rw_kernels kernels = RW_KERNELS_PORTABLE; kernels <= RW_KERNELS_AVX512; kernels++)
        for (size_t i = 0; i < 25; i++) {
            check_sizes(1, 1, 1, lengths[i / 5], holds[i % 5], kernels);
            check_sizes(MOST, 3, 9, lengths[i / 5], holds[i % 5], kernels);
            check_sizes(2, 17, MOST, lengths[i / 5], holds[i % 5], kernels);
        }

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
