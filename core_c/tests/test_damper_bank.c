#include "check.h"
#include "ridewatch/damper_bank.h"

enum { SAMPLES = 8, HYPOTHESES = 3, UNKNOWNS = 2, SIDE = 1 + UNKNOWNS, LAST = SIDE * SIDE - 1 };

/* One sensor, which reads the stroke rate, and one damper. There is no band-pass. */
static const rw_damper curve = {
    .damping_Ns_per_m = 1000, .series_stiffness_N_per_m = 1e5, .knee_m_per_s = 0.1, .slope_above_knee = 0.25};
static const rw_real changes[UNKNOWNS] = {-0.25, 0.125}, zeros[2 * HYPOTHESES] = {0}, one = 1;
static const rw_damper_bank_design design = {.states = 1,
                                             .sensors = 1,
                                             .dampers = 1,
                                             .samples = SAMPLES,
                                             .decimation = 2,
                                             .every = 2,
                                             .settling_blocks = 2,
                                             .step_s = 0.005f,
                                             .damper_curves = &curve,
                                             .changes = changes,
                                             .least_misfit = 0.5};

typedef struct results {
    rw_real mean_square, products[SIDE * SIDE], indicator;
} results;

static results run_steady(rw_damper_bank *bank, rw_real reading, int blocks) {
    rw_real readings[SAMPLES];
    results last = {0};
    for (size_t k = 0; k < SAMPLES; k++) readings[k] = reading;
    while (blocks--)
        CHECK(rw_damper_bank_run(bank, readings, 1, &last.mean_square, last.products, &last.indicator) ==
              RW_OK);
    return last;
}

static void compares_hypotheses(rw_kernels kernels) {
    size_t bytes;
    rw_damper_bank *bank;
    CHECK(rw_damper_bank_size(&design, &bytes) == RW_OK);
    void *memory = malloc(bytes);
    CHECK(rw_damper_bank_init(memory, bytes - 1, &design, kernels, &bank) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_damper_bank_init(memory, bytes, &design, kernels, &bank) == RW_OK);
    CHECK(rw_damper_bank_set_strokes(bank, &(rw_damper_bank_strokes){zeros, zeros, zeros, &one}) == RW_OK);

    /* Each predicts a share of the last reading, so a steady 2 leaves innovations of 1, 0.5 and 1. */
    const rw_real Gt[] = {1, 0, 1, 0, 1, 0}, Ct[] = {0.5, 0.75, 0.5}, Mt[] = {1, 3, 1};
    const rw_damper_bank_predictors predictors = {zeros, Gt, Ct, Mt, &one, 1};
    CHECK(rw_damper_bank_set_predictors(bank, &predictors) == RW_OK);
    const results steady = run_steady(bank, 2, 2);
    CHECK_CLOSE(steady.mean_square, 1);
    CHECK_CLOSE(steady.indicator, 1.5 * 1.5 - 1);
    CHECK_CLOSE(steady.products[1] / steady.products[0], 2);
    CHECK(steady.products[LAST] == 0);

    CHECK(rw_damper_bank_set_predictors(bank, &predictors) == RW_OK);
    CHECK_CLOSE(run_steady(bank, 2, 1).mean_square, 1);
    CHECK(rw_damper_bank_reset(bank) == RW_OK);
    CHECK_CLOSE(run_steady(bank, 2, 1).mean_square, 0.5);

    /* These predict the flow alone. A steady stroke rate is drift; a change of it opens the valve. */
    const rw_real flow_Gt[] = {0, 1, 0, 1, 0, 1};
    CHECK(rw_damper_bank_set_predictors(
              bank, &(rw_damper_bank_predictors){zeros, flow_Gt, Ct, Mt, zeros, 1}) == RW_OK);
    CHECK(run_steady(bank, 2, 5).mean_square == 0);
    CHECK(run_steady(bank, 2.0625, 1).mean_square == 0);
    CHECK(run_steady(bank, 3, 1).mean_square > 0);
    free(memory);
}

static void solves_with_a_prior(void) {
    const rw_real products[] = {5, -3, -2, -3, 1, 1, -2, 1, 1}, prior[] = {1, 0};
    rw_real found[UNKNOWNS], spread[UNKNOWNS * UNKNOWNS], misfit;
    CHECK(rw_damper_bank_solve(UNKNOWNS, products, prior, found, spread, &misfit) == RW_OK);
    CHECK(is_close(found[0], 1) && is_close(found[1], 1) && is_close(misfit, 0));
    CHECK(is_close(spread[0], 1) && is_close(spread[1], -1) && is_close(spread[3], 2));
    CHECK(rw_damper_bank_solve(UNKNOWNS, products, zeros, found, spread, &misfit) == RW_BAD_ARGUMENT);
}

int main(void) {
    for (rw_kernels kernels = RW_KERNELS_PORTABLE; kernels <= RW_KERNELS_AVX512; kernels++)
        if (rw_kernels_check(kernels) == RW_OK) compares_hypotheses(kernels);
    solves_with_a_prior();
    size_t bytes;
    rw_damper_bank_design uneven = design;
    uneven.decimation = 3;
    CHECK(rw_damper_bank_size(&uneven, &bytes) == RW_BAD_ARGUMENT);
    return 0;
}
