/* A mass on a spring and a damper, with an accelerometer on it and one on its base, against the closed form.
 */
#include <complex.h>

#include "check.h"
#include "ridewatch/parameter_filter.h"

enum {
    TERMS = 3,
    PARAMETERS = TERMS + 2,
    UNKNOWNS = PARAMETERS + RW_BALANCE_TRIALS,
    SAMPLES = 201,
    LINES = 20
};
static const double RATE_HZ = 100.5, MASS_KG = 500, SPRING_N_PER_M = 2e5, DAMPING_NS_PER_M = 4e3,
                    BUSH_N_PER_M = 2e6;

static double complex damper_impedance(double complex s, double health) {
    return health * DAMPING_NS_PER_M / s / (1 + s * health * DAMPING_NS_PER_M / BUSH_N_PER_M);
}

static double complex line(int k) { return 2 * acos(-1) * I * (k + 1) * RATE_HZ / SAMPLES; }

static void set(rw_spectrum *spectrum, int k, double complex value) {
    spectrum->real[k] = creal(value), spectrum->imaginary[k] = cimag(value);
}

static void shake(double health, double readings[SAMPLES + 1][2]) {
    for (int t = 0; t <= SAMPLES; t++) {
        readings[t][0] = readings[t][1] = 0;
        for (int k = 0; k < LINES; k++) {
            const double complex s = line(k), base = 0.2 * cexp(s * t / RATE_HZ + I * k * k);
            const double complex link = damper_impedance(s, health) + SPRING_N_PER_M / (s * s);
            readings[t][0] += creal(base * link / (MASS_KG + link));
            readings[t][1] += creal(base);
        }
    }
}

static void find_a_weak_damper(rw_kernels kernels) {
    rw_spectrum impedances[TERMS] = {0}, sensed[2] = {0}, leakage = {0};
    for (int k = 0; k < LINES; k++) {
        set(impedances, k, damper_impedance(line(k), 1));
        set(impedances + 1, k, MASS_KG);
        set(impedances + 2, k, SPRING_N_PER_M / (line(k) * line(k)));
        set(sensed, k, 1), set(sensed + 1, k, 1), set(&leakage, k, 100 / line(k));
    }
    rw_damper trials[RW_BALANCE_TRIALS];
    for (int i = 0; i < RW_BALANCE_TRIALS; i++)
        trials[i] = (rw_damper){DAMPING_NS_PER_M, BUSH_N_PER_M, 9, 1, i * 1e-4};
    static const uint32_t counting[] = {0, 1, 2, 3}, lever_starts[] = {0, 2, 3, 5},
                          lever_columns[] = {0, 1, 0, 0, 1};
    /* The terms and the trials push on the one equation, and each gain acts on its channel. */
    static const uint32_t direction[UNKNOWNS] = {[UNKNOWNS - 2] = 1, 2};
    static const uint32_t slope_of[UNKNOWNS] = {0, 1, 2, 11, 12, 3, 4, 5, 6, 7, 8, 9, 10};
    static const double levers[] = {1, -1, 1, 1, -1}, signs[] = {-1, 1, 1}, is_spring[] = {0, 0, 1};
    double ones[UNKNOWNS];
    for (int i = 0; i < UNKNOWNS; i++) ones[i] = 1;
    rw_balance_model model = {.channels = 2,
                              .coordinates = 2,
                              .equations = 1,
                              .terms = TERMS,
                              .dampers = 1,
                              .samples = SAMPLES,
                              .lines = LINES,
                              .stroke_lines = 40,
                              .rate_hz = RATE_HZ,
                              .levers = {TERMS, lever_starts, lever_columns, levers},
                              .impedances = impedances,
                              .sensing = {2, counting, counting, NULL},
                              .sensed = sensed,
                              .is_spring = is_spring,
                              .trials = trials,
                              .slopes = {UNKNOWNS, {3, counting, counting, signs}, direction},
                              .slope_of = slope_of,
                              .slope_factor = ones,
                              .leakage = {1, {1, counting, counting, ones}, counting},
                              .leakage_owner = counting,
                              .noise_margin = 2,
                              .kernels = kernels};
    const size_t bytes = rw_balance_size(&model);
    void *const memory = malloc(bytes);
    rw_balance *balance;
    CHECK(rw_balance_init(&balance, memory, bytes - 1, &model) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_balance_init(&balance, memory, bytes, &model) == RW_OK);
    double readings[SAMPLES + 1][2];
    shake(0.7, readings);
    CHECK(rw_balance_fit_motion(balance, *readings, ones) == RW_BAD_ARGUMENT);
    const rw_balance_weights weights = {ones,     (double[]){1e6, 1e6},   (double[]){1}, (double[]){1e-4},
                                        &leakage, (double[]){1, 0, -1, 0}};
    for (size_t stage = 0; stage < RW_BALANCE_DESIGN_STAGES; stage++)
        CHECK(rw_balance_design(balance, &weights, stage) == RW_OK);
    /* One complex equation is left at each line, and the leakage takes one unknown. */
    const rw_evidence *evidence = rw_balance_evidence(balance);
    CHECK(fabs(evidence->freedom - (2 * LINES - 1)) < 0.05);

    double covariance[PARAMETERS][PARAMETERS] = {{0}}, zeros[PARAMETERS * PARAMETERS] = {0},
           around[PARAMETERS];
    for (int i = 0; i < PARAMETERS; i++) covariance[i][i] = 1e-4, around[i] = 1;
    const rw_parameter_model drifting = {.parameters = PARAMETERS,
                                         .kept = ones,
                                         .following = zeros,
                                         .drift = zeros,
                                         .jumps = {1, counting, counting, ones},
                                         .jump_size = 0.4,
                                         .jump_sigmas = 5,
                                         .rival_share = 0.8,
                                         .noise_step = 1.3,
                                         .most_rounds = 8,
                                         .trials = RW_BALANCE_TRIALS,
                                         .nuisance = 1,
                                         .nuisance_sigma = 1,
                                         .kernels = kernels};
    const size_t filter_bytes = rw_parameter_filter_size(&drifting);
    void *const filter_memory = malloc(filter_bytes);
    rw_parameter_filter *filter;
    CHECK(rw_parameter_filter_init(&filter, filter_memory, filter_bytes, &drifting) == RW_OK);
    const rw_parameter_estimate *estimate = rw_parameter_filter_estimate(filter);
    CHECK(rw_parameter_filter_predict(filter, ones, zeros) == RW_BAD_ARGUMENT);
    CHECK(rw_parameter_filter_predict(filter, ones, *covariance) == RW_OK);
    for (int round = 0; round < 3; round++) {
        CHECK(rw_balance_fit_motion(balance, *readings, around) == RW_OK);
        CHECK(rw_balance_weigh(balance) == RW_OK);
        CHECK(rw_parameter_filter_correct(filter, evidence, around, 1) == RW_OK);
        for (int i = 0; i < PARAMETERS; i++) around[i] = estimate->mean[i];
    }
    /* The damper is 30 sigma from its prior, so only a jump gets it there. */
    CHECK(fabs(estimate->mean[0] - 0.7) < 1e-3 && fabs(estimate->mean[1] - 1) < 1e-3);
    CHECK(fabs(estimate->misfit) < 0.01);
    CHECK(rw_parameter_filter_weigh_trials(filter, evidence) == RW_OK);
    for (size_t i = 0; i < RW_BALANCE_TRIALS - 1; i++) {
        const double *row = estimate->trials + i * estimate->trials_stride;
        /* Each size of free play would show, and none is seen. */
        CHECK(row[i] > 9 && fabs(row[RW_BALANCE_TRIALS - 1]) < sqrt(row[i]));
    }

    /* A window that overflows is refused, and leaves nothing behind. */
    for (int spoilt = 1; spoilt >= 0; spoilt--) {
        shake(0.7, readings);
        if (spoilt) readings[9][0] = 1e300;
        CHECK(rw_balance_fit_motion(balance, *readings, around) == RW_OK &&
              rw_balance_weigh(balance) == RW_OK);
        CHECK(rw_parameter_filter_correct(filter, evidence, around, 1) == (spoilt ? RW_RECOVERED : RW_OK));
        CHECK(fabs(estimate->mean[0] - (spoilt ? 1 : 0.7)) < 1e-3);
    }
    model.lines = RW_BALANCE_LINES + 1;
    CHECK(rw_balance_size(&model) == 0);
    free(memory), free(filter_memory);
}

int main(void) {
    for (rw_kernels kernels = RW_KERNELS_BEST; kernels <= RW_KERNELS_AVX512; kernels++)
        if (rw_kernels_check(kernels) == RW_OK) find_a_weak_damper(kernels);
    return 0;
}
