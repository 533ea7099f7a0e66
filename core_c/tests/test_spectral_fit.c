#include "check.h"
#include "ridewatch/spectral_fit.h"

/* Two coupled masses on springs, whose base shakes the second one later. Two noisy sensors read the masses.
 * The parameters are the coupling damper, the base's power, the delay, and a known 1. */
enum { BINS = 4, SOURCES = 3, PARAMETERS = 4, FITTED = 3, TERMS = 3, READ = 2 };
static const double FREEDOM = 4, TURN_RAD = 6.283185307179586;
static const double POWERS[SOURCES][PARAMETERS] = {{0, 1, 0, 0}, {0, 0, 0, -3}, {0, 0, 0, -4}};

typedef struct pair {
    double re, im;
} pair;
static pair plus(pair a, pair b) { return (pair){a.re + b.re, a.im + b.im}; }
static pair times(pair a, pair b) { return (pair){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
static pair star(pair a) { return (pair){a.re, -a.im}; }
static pair by(pair a, double k) { return (pair){k * a.re, k * a.im}; }
static pair over(pair a, pair b) { return by(times(a, star(b)), 1 / times(b, star(b)).re); }

/* By Cramer's rule. */
static void respond(const double *p, double hz, pair H[READ]) {
    const double w = TURN_RAD * hz, c = exp(p[0]), late = -w * 0.1 * exp(p[2]);
    const pair link = over((pair){0, 5 * c * w}, (pair){1, 0.02 * c * w});
    const pair first = plus((pair){100 - w * w, 0}, link), second = plus((pair){300 - 2 * w * w, 0}, link);
    const pair push[] = {{100, 0}, {300 * cos(late), 300 * sin(late)}};
    const pair determinant = plus(times(first, second), by(times(link, link), -1));
    H[0] = over(plus(times(push[0], second), times(link, push[1])), determinant);
    H[1] = over(plus(times(push[1], first), times(link, push[0])), determinant);
}

static double log_likelihood(const double *p, const double *readings) {
    double sum = 0;
    for (int bin = 0; bin < BINS; bin++) {
        double a = exp(-3), d = exp(-4);
        pair b = {0, 0}, H[READ];
        for (int side = -1; side <= 1; side++) {
            const double power = exp(p[1]) * (side ? 1 : 4) / 6;
            respond(p, 1 + 0.4 * (bin + side), H);
            a += power * times(H[0], star(H[0])).re, d += power * times(H[1], star(H[1])).re;
            b = plus(b, by(times(H[0], star(H[1])), power));
        }
        const double *y = readings + 2 * RW_SPECTRAL_SENSORS * bin;
        const double determinant = a * d - times(b, star(b)).re;
        const pair u = {y[0], y[1]}, v = {y[2], y[3]};
        const double form =
            d * times(u, star(u)).re + a * times(v, star(v)).re - 2 * times(star(u), times(b, v)).re;
        sum -= log(determinant) + (FREEDOM + READ) * log(1 + form / determinant / FREEDOM);
    }
    return sum;
}

int main(void) {
    static unsigned char memory[1 << 15];
    double log_power[(BINS + 2) * SOURCES * PARAMETERS], readings[BINS * RW_SPECTRAL_SENSORS * 2];
    for (size_t i = 0; i < sizeof log_power / sizeof *log_power; i++)
        log_power[i] = POWERS[i / PARAMETERS % SOURCES][i % PARAMETERS];
    for (size_t i = 0; i < sizeof readings / sizeof *readings; i++) readings[i] = sin(1.7 * (double)(i * i));
    int32_t rows[] = {0, 1, 0, 1, 0, 1, 2, 3, 2, 3, 0, 0, 1, 1};
    const rw_spectral_design design = {
        .coordinates = 2, .inputs = 4, .sources = SOURCES, .terms = TERMS, .bins = BINS,
        .parameters = PARAMETERS, .fitted = FITTED, .first_hz = 1, .step_hz = 0.4,
        .degrees_of_freedom = FREEDOM,
        .term_order = (const int32_t[]){2, 0, 1},
        .term_lag_s = (const double[]){0, 0, 0.02},
        .term_exponents = (const double[TERMS * PARAMETERS]){[2 * PARAMETERS] = 1},
        .term_start = (const int32_t[]){0, 2, 10, 14},
        .entry_row = rows,
        .entry_column = (const int32_t[]){0, 1, 0, 1, 2, 3, 0, 1, 4, 5, 0, 1, 0, 1},
        .entry_value = (const double[]){1, 2, 100, 300, -100, -300, 1, 1, 1, 1, 5, -5, -5, 5},
        .input_source = (const int32_t[]){0, 0, 1, 2},
        .input_delay_s = (const double[]){0, 0.1, 0, 0},
        .delay_exponents = (const double[]){0, 0, 1, 0},
        .log_power = log_power};
    rw_spectral_fit *fit;
    CHECK(rw_spectral_fit_init(memory, 100, &design, &fit) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_spectral_fit_init(memory, sizeof memory, &design, &fit) == RW_OK);

    double known[2 * BINS] = {0}, p[PARAMETERS] = {0.3, -0.5, 0.1, 1};
    double gradient[FITTED], information[FITTED * FITTED], again[FITTED];
    const rw_spectral_data data = {1, readings, known, {true, true}};
    CHECK(rw_spectral_fit_score(fit, p, &data, gradient, information) == RW_OK);
    for (size_t i = 0; i < FITTED; i++) {
        const double step = 1e-6, start = p[i];
        p[i] = start + step;
        const double above = log_likelihood(p, readings);
        p[i] = start - step;
        CHECK(fabs(gradient[i] - (above - log_likelihood(p, readings)) / (2 * step)) < 1e-6);
        p[i] = start;
        CHECK(information[i * FITTED + i] > 0);
    }

    /* A known part of the first source changes nothing. */
    for (size_t bin = 0; bin < BINS; bin++) {
        pair H[READ];
        respond(p, 1 + 0.4 * (double)bin, H);
        known[2 * bin] = 0.7;
        for (size_t i = 0; i < READ; i++) {
            readings[2 * (bin * RW_SPECTRAL_SENSORS + i)] += 0.7 * H[i].re;
            readings[2 * (bin * RW_SPECTRAL_SENSORS + i) + 1] += 0.7 * H[i].im;
        }
    }
    CHECK(rw_spectral_fit_score(fit, p, &data, again, information) == RW_OK);
    for (size_t i = 0; i < FITTED; i++) CHECK(fabs(again[i] - gradient[i]) < 1e-9);

    readings[0] = (double)NAN;
    CHECK(rw_spectral_fit_score(fit, p, &data, gradient, information) == RW_OK && isfinite(gradient[0]));
    p[0] = 1e4;
    CHECK(rw_spectral_fit_score(fit, p, &data, gradient, information) == RW_RECOVERED);
    rows[0] = 2 + RW_SPECTRAL_SENSORS;
    CHECK(rw_spectral_fit_init(memory, sizeof memory, &design, &fit) == RW_BAD_ARGUMENT);
    return 0;
}
