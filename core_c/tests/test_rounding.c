/* The covariance against the Joseph form in long double, where the short form is at its worst. */
#include <float.h>

#include "check.h"
#include "ridewatch/kalman.h"

enum { MOST = 12, CHANNELS = 2 };
#define EPSILON (sizeof(rw_real) == sizeof(float) ? FLT_EPSILON : DBL_EPSILON)
#define EACH(index) for (size_t index = 0; index < n; index++)

typedef long double square[MOST][MOST];

/* P = M P M' */
static void carry(square P, square M, size_t n) {
    square half = {{0}};
    EACH(i)
        EACH(j)
            EACH(k) half[i][j] += M[i][k] * P[k][j];
    EACH(i)
        EACH(j) P[i][j] = 0;
    EACH(i)
        EACH(j)
            EACH(k) P[i][j] += half[i][k] * M[j][k];
}

static void correct(square P, const rw_real *c, long double noise, size_t n) {
    long double spread[MOST] = {0}, variance = noise;
    square kept;
    EACH(i)
        EACH(j) spread[i] += P[i][j] * c[j];
    EACH(i) variance += c[i] * spread[i];
    EACH(i)
        EACH(j) kept[i][j] = (i == j) - spread[i] / variance * c[j];
    carry(P, kept, n);
    EACH(i)
        EACH(j) P[i][j] += spread[i] * spread[j] * noise / (variance * variance);
}

static bool is_symmetric_and_positive(const rw_view *view, size_t n) {
    square P;
    bool sound = true;
    EACH(i)
        EACH(j) P[i][j] = view->P[i * view->row_stride + j];
    EACH(i)
        EACH(j) sound &= P[i][j] == P[j][i];
    EACH(k) {
        sound &= P[k][k] > 0;
        EACH(i)
            EACH(j)
                if (i > k && j > k) P[i][j] -= P[i][k] * P[k][j] / P[k][k];
    }
    return sound;
}

/* The largest error of P, in roundings of its variances. A turns each state towards the next. */
static double worst_error(size_t n, double apart, rw_real noise, rw_real drift, size_t samples,
                          rw_kernels kernels) {
    static unsigned char memory[RW_KALMAN_BYTES(MOST, 0, CHANNELS, 0)];
    rw_real A[MOST * MOST] = {0}, Q[MOST * MOST] = {0}, P0[MOST * MOST] = {0}, C[CHANNELS * MOST];
    const rw_real R[] = {noise, 0, 0, noise}, y[CHANNELS] = {0};
    uint32_t seed = 1;
    fill_random(&seed, C, n, 1);
    fill_random(&seed, C + n, n, apart);
    square P = {{0}}, turn = {{0}};
    EACH(i) {
        C[n + i] += C[i];
        turn[i][(i + 1) % n] = A[i * n + (i + 1) % n] = 1;
        P[i][i] = P0[i * n + i] = 1;
        Q[i * n + i] = drift;
    }
    const rw_linear_model model = {.states = n, .measurements = CHANNELS, .A = A, .C = C};
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = P0, .kernels = kernels};
    rw_kalman *filter;
    rw_view view;
    CHECK(rw_kalman_init(memory, sizeof memory, &model, &settings, &filter) == RW_OK);
    CHECK(rw_kalman_view(filter, &view) == RW_OK);
    double worst = 0;
    while (samples--) {
        CHECK(rw_kalman_run(filter, &(rw_block){.samples = 1, .y = y}) == RW_OK);
        CHECK(is_symmetric_and_positive(&view, n));
        for (size_t channel = 0; channel < CHANNELS; channel++) correct(P, C + channel * n, noise, n);
        carry(P, turn, n);
        EACH(i) P[i][i] += drift;
        EACH(i)
            EACH(j) {
                const double error = (double)(view.P[i * view.row_stride + j] - P[i][j]);
                worst = fmax(worst, fabs(error) / sqrt((double)(P[i][i] * P[j][j])) / EPSILON);
            }
    }
    return worst;
}

int main(void) {
    for (rw_kernels kernels = RW_KERNELS_PORTABLE; kernels <= RW_KERNELS_AVX512; kernels++) {
        if (rw_kernels_check(kernels) != RW_OK) continue;
        /* Two sensors nearly alike cut no state's variance by much, yet cost the short form 1e3 to 1e4. */
        CHECK(worst_error(4, 0.01, (rw_real)1e-4, 1, 30, kernels) < 200);
        CHECK(worst_error(MOST, 0.01, (rw_real)1e-4, 1, 30, kernels) < 200);
        /* Without drift nothing is forgotten. Roundings add up as the root of their number, here 141. */
        CHECK(worst_error(4, 1, 1, 0, 20000, kernels) < 400);
    }
    return 0;
}
