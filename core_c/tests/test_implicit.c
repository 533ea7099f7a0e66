#include "check.h"
#include "ridewatch/implicit.h"
#include "ridewatch/kalman.h"

enum { N = 2, STATES = 2 * N + 1, SAMPLES = 400 };
static const rw_real STIFF = 400, SOFT = 100, DAMPING = 30;

/* A load on a unit mass, which hangs on two springs in a row. The point between them has no mass.
 * The equations are in the order that needs pivoting most. */
static rw_status chain(const void *parameters, const rw_motion *at, const rw_tangents *out) {
    (void)parameters;
    const rw_real tension = SOFT * (at->q[1] - at->q[0]);
    out->g[0] = at->a[1] + DAMPING * at->v[1] + tension - at->loads[0];
    out->g[1] = STIFF * at->q[0] - tension;
    out->K[0] = out->K[3] = -SOFT;
    out->K[1] = SOFT;
    out->K[2] = STIFF + SOFT;
    out->C[1] = DAMPING;
    out->M[1] = 1;
    out->B[0] = -1;
    return RW_OK;
}

static rw_status unheld(const void *parameters, const rw_motion *at, const rw_tangents *out) {
    (void)parameters, (void)at, (void)out;
    return RW_OK;
}

static rw_status sense(const void *parameters, const rw_real *x, const rw_real *u, rw_real *y, rw_real *C) {
    (void)parameters, (void)u;
    y[0] = x[0];
    C[0] = 1;
    return RW_OK;
}

static rw_status estimate(rw_residual_function residual, rw_real *x) {
    static unsigned char stepper_memory[RW_IMPLICIT_BYTES(N, 1)], memory[RW_KALMAN_BYTES(STATES, 0, 1, 0)];
    const rw_implicit_model model = {N, 1, 0, 1, 0, residual, sense, NULL};
    const rw_implicit_settings steps = {
        .step_s = (rw_real)0.01, .tolerance = (rw_real)1e-6, .most_iterations = 4};
    rw_implicit *stepper;
    CHECK(rw_implicit_init(stepper_memory, 8, &model, NULL, &steps, &stepper) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_implicit_init(stepper_memory, sizeof stepper_memory, &model, NULL, &steps, &stepper) == RW_OK);

    const rw_real Q[STATES * STATES] = {[STATES * STATES - 1] = 1}, R[] = {(rw_real)1e-6};
    const rw_kalman_settings settings = {.Q = Q, .R = R, .P0 = Q};
    rw_kalman *filter;
    CHECK(rw_kalman_init_extended(memory, sizeof memory, rw_implicit_as_model(stepper), stepper, &settings,
                                  &filter) == RW_OK);
    rw_real y[SAMPLES];
    for (size_t i = 0; i < SAMPLES; i++) y[i] = 8 / STIFF;
    const rw_status status = rw_kalman_run(filter, &(rw_block){.samples = SAMPLES, .y = y, .x = x});
    CHECK(rw_implicit_unconverged(stepper) == 0);
    return status;
}

int main(void) {
    static rw_real x[SAMPLES * STATES];
    const rw_real *last = x + (SAMPLES - 1) * STATES;
    CHECK(estimate(chain, x) == RW_OK);
    CHECK_CLOSE(last[1], 8 / STIFF + 8 / SOFT);
    CHECK_CLOSE(last[4], 8);
    CHECK(estimate(unheld, x) == RW_RECOVERED);

    size_t bytes;
    for (size_t n = 1; n < 40; n++)
        for (size_t loads = 0; loads < 10; loads++)
            CHECK(rw_implicit_size(n, loads, &bytes) == RW_OK && bytes <= RW_IMPLICIT_BYTES(n, loads));
    CHECK(rw_implicit_size(RW_MAX_DIMENSION, 0, &bytes) == RW_BAD_ARGUMENT);
    return 0;
}
