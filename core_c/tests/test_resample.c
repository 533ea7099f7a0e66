#include <math.h>
#include <string.h>

#include "check.h"
#include "ridewatch/resample.h"

enum { CAPACITY = 512, SAMPLES = 5000, TICKS = 2000, TAPS = 2, ENTRIES = RW_SINC_LOBES * RW_SINC_STEPS + 2 };
static const double PI = 3.141592653589793;
static double sinc[ENTRIES];

/* 10 s at 500 Hz with late stamps, a gap and a spike, through a lane too small to hold them. */
static size_t resample(size_t batch, double *out) {
    static rw_lane_row rows[CAPACITY];
    static double values[CAPACITY * TAPS];
    double sums[TAPS];
    rw_tap taps[TAPS] = {{.integrated = true}, {.column = 1, .output = 1, .hold = true}};
    rw_lane lane = {.width = TAPS, .capacity = CAPACITY, .taps = taps, .rows = rows, .values = values};
    rw_resampler grid = {.lanes = &lane,
                         .lane_count = 1,
                         .outputs = TAPS,
                         .sinc = sinc,
                         .sums = sums,
                         .rate_hz = 200,
                         .longest_silence_s = 60,
                         .oldest_s = INFINITY,
                         .newest_s = -INFINITY};
    size_t ticks = 0;
    for (size_t i = 0; i < SAMPLES; i++) {
        const double time_s = (double)i / 500, stamp_s = time_s + 1e-4 * (i % 7 == 3);
        const double row[TAPS] = {sin(20 * time_s) + sin(2 * PI * 190 * time_s) + 100 * (i == 3000), time_s};
        const double complete_s = i + 1 == SAMPLES ? INFINITY : stamp_s;
        const intptr_t stream = 0;
        if (i < 1000 || i >= 1050) CHECK(rw_resampler_push(&grid, &stream, &stamp_s, row, TAPS, 1) == 1);
        if ((i + 1) % batch == 0)
            ticks += rw_resampler_pull(&grid, &complete_s, false, out + TAPS * ticks, TICKS - ticks);
    }
    CHECK(grid.gaps == 1);
    return ticks;
}

int main(void) {
    sinc[0] = 1;
    for (int i = 1; i < ENTRIES - 2; i++) {
        const double angle = PI * i / RW_SINC_STEPS;
        sinc[i] = sin(angle) / angle * pow(cos(angle / (2 * RW_SINC_LOBES)), 2);
    }
    static double each[TICKS * TAPS], batched[TICKS * TAPS];
    CHECK(resample(1, each) == TICKS && resample(100, batched) == TICKS);
    CHECK(memcmp(each, batched, sizeof each) == 0);
    CHECK(isnan(each[TAPS * 410]) && isnan(each[TAPS * 1200]));
    for (int tick = 1300; tick < 1900; tick++) CHECK(fabs(each[TAPS * tick] - sin(0.1 * tick)) < 0.005);

    double place_m[200], line[200], cells[2];
    for (int i = 0; i < 200; i++) place_m[i] = 0.07 * i, line[i] = 2 * place_m[i];
    rw_resample_to_cells(sinc, place_m, line, 200, (const double[]){1, 7}, 0.25, cells, 2);
    CHECK(isnan(cells[0]) && fabs(cells[1] - 14) < 1e-3);
    return 0;
}
