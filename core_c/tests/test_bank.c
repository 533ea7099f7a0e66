#include "check.h"
#include "ridewatch/bank.h"
#include "ridewatch/responses.h"

enum { SAMPLES = 70 };

/* Two filters of three states: a turning pair and a lone one, written in both forms. */
static const rw_real dense[] = {0.5, 0.25, 0, -0.25, 0.5, 0, 0, 0, 0.75, 0, 0.5, 0, -0.5, 0, 0, 0, 0, 0.25},
                     modal[] = {0.5, 0.25, 0.5, -0.25, 0.75, 0, 0, 0.5, 0, -0.5, 0.25, 0},
                     same[] = {1, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 0, 0, 1},
                     G[] = {0.25, 0.125, 0.125, 0.25, 0, 0.25}, C[] = {1, 1, 1, 1, 0, 1}, S[] = {1, 4};
static const rw_bank_design design = {
    .filters = 2, .states = 3, .measurements = 1, .F = dense, .G = G, .C = C, .S = S};
static rw_real y[SAMPLES];

static void check_against_plain_loops(const rw_real *log_likelihood, size_t f, size_t spike) {
    double z[3] = {0};
    for (size_t k = 0; k < SAMPLES; k++) {
        const bool used = isfinite(y[k]) && k != spike;
        double predicted = 0, next[3];
        for (size_t i = 0; i < 3; i++) predicted += C[3 * f + i] * z[i];
        const double e = y[k] - predicted;
        CHECK_CLOSE(log_likelihood[2 * k + f], used ? -(e * e / S[f] + log(8 * atan(1) * S[f])) / 2 : 0);
        for (size_t i = 0; i < 3; i++) {
            next[i] = G[3 * f + i] * (used ? y[k] : predicted);
            for (size_t j = 0; j < 3; j++) next[i] += dense[9 * f + 3 * i + j] * z[j];
        }
        for (size_t i = 0; i < 3; i++) z[i] = next[i];
    }
}

static void gives_likelihoods_in_both_forms(rw_kernels kernels) {
    enum { SPIKE = 50, SWAP = 31 };
    uint32_t seed = 1;
    fill_random(&seed, y, SAMPLES, 1);
    y[7] = NAN;
    y[20] = 8; /* outside the first filter's gate only */
    y[SPIKE] = 100;
    size_t bytes;
    rw_bank *bank;
    rw_view view;
    rw_real log_likelihood[2 * SAMPLES];
    CHECK(rw_bank_size(&design, &bytes) == RW_OK);
    char *memory = malloc(bytes + 1);
    CHECK(rw_bank_init(memory, bytes - 1, &design, kernels, &bank) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_bank_init(memory + 1, bytes, &design, kernels, &bank) == RW_OK);
    CHECK(rw_bank_view(bank, &view) == RW_OK);
    view.channels[0].gate_sigmas = 5;
    CHECK(rw_bank_run(bank, &(rw_block){.samples = SWAP, .y = y, .outputs = log_likelihood}) == RW_OK);

    rw_bank_design other = design;
    other.F = modal;
    other.basis = same;
    CHECK(rw_bank_retune(bank, &other) == RW_BAD_ARGUMENT);
    other.inverse_basis = same;
    CHECK(rw_bank_retune(bank, &other) == RW_OK);
    const rw_block rest = {.samples = SAMPLES - SWAP, .y = y + SWAP, .outputs = log_likelihood + 2 * SWAP};
    CHECK(rw_bank_run(bank, &rest) == RW_OK);
    for (size_t f = 0; f < 2; f++) check_against_plain_loops(log_likelihood, f, SPIKE);
    CHECK(view.channels[0].gated == 1 && view.channels[0].missing == 1 && view.health->samples == SAMPLES);
    free(memory);
}

/* A turning pair that takes the second of two inputs, read out at every other sample. */
static void responds_to_an_impulse(rw_kernels kernels) {
    enum { N = RW_PADDED(2) };
    _Alignas(RW_ALIGNMENT) rw_real Ft[2][N] = {{0.5, 0.5}, {0.25, -0.25}}, Gt[2][N] = {{9, 9}, {1, 0}},
                                   Ct[N][N] = {{1, 0}, {0, 2}}, z[N] = {0}, work[4][N], out[2][N];
    const rw_modal_system system = {*Ft, *Gt, *Ct, 1, 1, z};
    rw_responses responses = {1, N, 2, N, &system, 3, 2, *work, kernels};
    const rw_real u[] = {7, 1, 7, 0, 7, 0};
    CHECK(rw_responses_run(&responses, u, *out) == RW_OK);
    CHECK(out[0][0] == 0 && out[1][0] == 0.5 && out[1][1] == -0.5 && z[0] == 0.1875);
    responses.inputs = 1;
    CHECK(rw_responses_run(&responses, u, *out) == RW_BAD_ARGUMENT);
}

int main(void) {
    for (rw_kernels kernels = RW_KERNELS_PORTABLE; kernels <= RW_KERNELS_AVX512; kernels++) {
        if (rw_kernels_check(kernels) != RW_OK) continue;
        gives_likelihoods_in_both_forms(kernels);
        responds_to_an_impulse(kernels);
    }
    return 0;
}
