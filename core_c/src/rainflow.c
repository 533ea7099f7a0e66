#include "ridewatch/rainflow.h"

#include <math.h>

static void count(rw_rainflow *c, double from, double to, double cycles) {
    const double range = fabs(to - from);
    if (range <= c->gate) return;
    const double place = RW_RAINFLOW_CLASSES_A_DECADE * log10(range / c->lowest_range);
    rw_rainflow_class *class = &c->classes[(size_t)fmin(fmax(place, 0), RW_RAINFLOW_CLASSES - 1)];
    class->cycles += cycles;
    class->means += cycles * (from + to) / 2;
    class->powers += cycles * pow(range, c->exponent);
}

static void count_oldest_as_half(rw_rainflow *c) {
    count(c, c->reversals[0], c->reversals[1], 0.5);
    c->depth--;
    for (size_t i = 0; i < c->depth; i++) c->reversals[i] = c->reversals[i + 1];
}

/* The swing under way can only grow, so what it encloses is closed without waiting for its end. */
static void close_cycles(rw_rainflow *c) {
    while (c->depth >= 3) {
        double *last = c->reversals + c->depth - 1;
        if (fabs(last[0] - last[-1]) < fabs(last[-1] - last[-2])) return;
        if (c->depth == 3) {
            count_oldest_as_half(c);
        } else {
            count(c, last[-2], last[-1], 1);
            last[-2] = last[0];
            c->depth -= 2;
        }
    }
}

static void take(rw_rainflow *c, double value) {
    if (c->depth < 2) {
        if (!c->depth || value != c->reversals[0]) c->reversals[c->depth++] = value;
        return;
    }
    double *last = c->reversals + c->depth - 1;
    const double swing = last[0] - last[-1], advance = swing > 0 ? value - *last : *last - value;
    if (advance >= 0) {
        *last = value;
    } else if (-advance >
               fmin(c->gate, fabs(swing))) { /* Only the very first swing can be within the gate. */
        if (c->depth == RW_RAINFLOW_DEPTH) count_oldest_as_half(c);
        c->reversals[c->depth++] = value;
    }
    close_cycles(c);
}

static bool is_valid(const rw_rainflow *c) {
    return c->gate >= 0 && c->lowest_range > 0 && c->exponent > 0 && c->depth <= RW_RAINFLOW_DEPTH;
}

rw_status rw_rainflow_run(rw_rainflow *counters, size_t channels, const double *values, size_t samples) {
    if (!counters || (samples && !values)) return RW_BAD_ARGUMENT;
    for (size_t i = 0; i < channels; i++)
        if (!is_valid(&counters[i])) return RW_BAD_ARGUMENT;
    for (size_t sample = 0; sample < samples; sample++, values += channels)
        for (size_t i = 0; i < channels; i++)
            if (isfinite(values[i])) take(&counters[i], values[i]);
    return RW_OK;
}

rw_status rw_rainflow_finish(rw_rainflow *c) {
    if (!c || !is_valid(c)) return RW_BAD_ARGUMENT;
    for (size_t i = 1; i < c->depth; i++) count(c, c->reversals[i - 1], c->reversals[i], 0.5);
    c->depth = 0;
    return RW_OK;
}
