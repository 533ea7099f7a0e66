/* From samples that are even in time to cells that are even in distance. */
#include "resample/lane.h"

/* `after` is the first sample beyond the cell. */
static double at_cell(const double *sinc, const double *place_m, const double *values, size_t count,
                      size_t after, double at_m, double cell_m) {
    const double period_m = larger(place_m[after] - place_m[after - 1], cell_m),
                 reach_m = RW_SINC_LOBES * period_m;
    if (!(place_m[0] < at_m - reach_m && at_m + reach_m < place_m[count - 1])) return NAN;
    size_t i = after;
    while (place_m[i - 1] > at_m - reach_m) i--;
    double sum = 0, total = 0;
    for (; place_m[i] < at_m + reach_m; i++) {
        const double span_m = place_m[i + 1] - place_m[i - 1];
        if (span_m > 3 * period_m) return NAN; /* The places jump. */
        const double share = span_m * sinc_at(sinc, fabs(place_m[i] - at_m) / period_m * RW_SINC_STEPS);
        sum += share * (values[i] - values[after]), total += share;
    }
    return values[after] + sum / total;
}

void rw_resample_to_cells(const double *sinc, const double *place_m, const double *values, size_t count,
                          const double *cells_m, double cell_m, double *out, size_t cells) {
    size_t after = 0;
    for (size_t cell = 0; cell < cells; cell++) {
        while (after < count && place_m[after] <= cells_m[cell]) after++;
        out[cell] = after && after < count
                        ? at_cell(sinc, place_m, values, count, after, cells_m[cell], cell_m)
                        : NAN;
    }
}

void rw_resample_lines(const double *place_m, const double *values, size_t rows, size_t count,
                       const double *cells_m, double *out, size_t cells) {
    enum { SPAN = 256 };
    size_t before = 0, lower[SPAN], upper[SPAN];
    double share[SPAN];
    for (size_t first = 0; count && first < cells; first += SPAN) {
        const size_t span = cells - first < SPAN ? cells - first : SPAN;
        for (size_t i = 0; i < span; i++) {
            const double at_m = cells_m[first + i];
            while (before + 1 < count && place_m[before + 1] <= at_m) before++;
            const bool between = before + 1 < count && place_m[before] < at_m;
            lower[i] = before, upper[i] = before + between;
            share[i] = between ? (at_m - place_m[before]) / (place_m[before + 1] - place_m[before]) : 0;
        }
        for (size_t row = 0; row < rows; row++) {
            const double *own = values + row * count;
            for (size_t i = 0; i < span; i++)
                out[row * cells + first + i] = own[lower[i]] + share[i] * (own[upper[i]] - own[lower[i]]);
        }
    }
}
