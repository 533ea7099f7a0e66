/* A vehicle without springs, whose observer only integrates, must find a sine wave in the track. */
#include "check.h"
#include "ridewatch/track_level.h"

enum { RATE_HZ = 100, KNOT = 50, BRIDGE = 3, AROUND = 5, SENSORS = 2, N = RW_LEVEL_COORDINATES };
enum { LAG = RW_LEVEL_LAG_KNOTS * KNOT + 2 * BRIDGE + AROUND + 1, SAMPLES = 80 * RATE_HZ };
static const double SPEED_M_S = 20, APART_M = 11, SIZE_M = 0.004, WAVE_RAD_M = 0.3, GRAVITY_M_S2 = 9.81;

#define STEP ((rw_real)1 / RATE_HZ)
#define NOISE ((rw_real)0.003)
static const bool is_gyro[SENSORS];
static const rw_real noise_rms[] = {NOISE, NOISE}, weights[N * SENSORS] = {NOISE, 0, 0, NOISE};
static const rw_real residuals[SENSORS * SENSORS];
/* Both filters are trapezoidal integrators of the first two coordinates. */
static const rw_real same[] = {1, 0, 0, 1}, spread[N * 2] = {1, 0, 0, 1}, grid[] = {-1, 1};
static const rw_real whole[2 * N] = {[0] = STEP, [N + 1] = STEP};
static const rw_real half[N * N] = {[0] = STEP / 2, [N + 1] = STEP / 2};

static const rw_track_level_design design = {
    .rate_hz = RATE_HZ,
    .least_speed_m_s = 1,
    .top_speed_m_s = 50,
    .ahead_m = {{0, -11}, {2, 13}},
    .sensors = SENSORS,
    .knot_samples = KNOT,
    .bridge_samples = BRIDGE,
    .is_gyro = is_gyro,
    .most_bridging_error_m_s = 1,
    .around_samples = AROUND,
    .fit = {noise_rms, weights, residuals},
    .bands = {{3, 25, 0}, {25, 70, 0}, {70, 200, 0}},
    .integrators = {.states = 2,
                    .inputs = N,
                    .outputs = N,
                    .A = {same, false},
                    .B = {whole, false},
                    .readout = {.x = {spread, false}, .u = {half, false}}},
    .observer = {.form = RW_UNKNOWN_INPUT,
                 .states = 2,
                 .measurements = N,
                 .outputs = 2,
                 .F = {same, false},
                 .K = {whole, false},
                 .H = {half, false},
                 .readout = {.x = {same, false}},
                 .schedule = {2, grid, 0}}};

static double level_m(double place_m) { return SIZE_M * sin(WAVE_RAD_M * place_m); }

int main(void) {
    size_t bytes;
    rw_track_level *monitor;
    CHECK(rw_track_level_size(&design, &bytes) == RW_OK);
    CHECK(bytes <= RW_TRACK_LEVEL_BYTES(SENSORS, 2, KNOT, BRIDGE));
    char *memory = malloc(bytes + 1);
    CHECK(rw_track_level_init(memory, bytes - 1, &design, &monitor) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_track_level_init(memory, bytes, &(rw_track_level_design){0}, &monitor) == RW_BAD_ARGUMENT);
    CHECK(rw_track_level_init(memory + 1, bytes, &design, &monitor) == RW_OK);
    CHECK(rw_track_level_run(monitor, 1, NULL, NULL) == RW_BAD_ARGUMENT);

    for (int i = 0; i < SAMPLES; i++) {
        const double path_m = SPEED_M_S * i / RATE_HZ, gain = -pow(WAVE_RAD_M * SPEED_M_S, 2);
        rw_real row[RW_LEVEL_COLUMNS],
            signals[] = {(rw_real)SPEED_M_S, (rw_real)(GRAVITY_M_S2 + gain * level_m(path_m)),
                         (rw_real)(GRAVITY_M_S2 + gain * level_m(path_m - APART_M))};
        if (i % 1000 == 999) signals[0] = signals[1] = i % 2000 == 999 ? NAN : INFINITY;
        CHECK(rw_track_level_run(monitor, 1, signals, row) == RW_OK);
        CHECK(isnan(row[RW_LEVEL_DISTANCE_M]) == (i < LAG));
        if (i < LAG + 4 * RATE_HZ) CHECK(isnan(row[RW_LEVEL_MM]) && isnan(row[RW_LEVEL_SIGMA_MM]));
        if (i < LAG + 30 * RATE_HZ) continue;
        CHECK(fabs(row[RW_LEVEL_DISTANCE_M] - (SPEED_M_S * (i - LAG) / RATE_HZ - APART_M)) < 0.001);
        CHECK(fabs(row[RW_LEVEL_MM] / 1000 - level_m(row[RW_LEVEL_DISTANCE_M])) < 0.05 * SIZE_M);
        CHECK(row[RW_LEVEL_SIGMA_MM] > 0 && row[RW_LEVEL_SIGMA_MM] < 6);
    }
    free(memory);
    return 0;
}
