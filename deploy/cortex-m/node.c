/* A sensor node. For each sample it steps an exported monitor, tells the board of its alarms, and sends the
 * readings and then the estimates in one frame. With ALARMS_IN_FRAMES, each alarm's state follows them.
 * The Makefile defines the MONITOR macros. */
#include MONITOR_HEADER
#include "board.h"
#include "frame.h"

enum { ACTIVE, COUNT, SEVERITY, VALUE, DISTANCE, ALARM_PARTS };
enum { INPUTS = MONITOR_CONSTANT(INPUTS), SIGNALS = INPUTS + MONITOR_CONSTANT(OUTPUTS) };
#ifdef ALARMS_IN_FRAMES
enum { VALUES = SIGNALS + ALARM_PARTS * MONITOR_CONSTANT(ALARMS) };
#else
enum { VALUES = SIGNALS };
#endif

/* For a board that has none. */
__attribute__((weak)) void board_alarm(size_t index, const rw_alarm *alarm) { (void)index, (void)alarm; }

static void report(const rw_alarm *alarms, float *values) {
    for (size_t i = 0; i < MONITOR_CONSTANT(ALARMS); i++)
        if (alarms[i].event != RW_ALARM_UNCHANGED) board_alarm(i, &alarms[i]);
    for (float *parts = values + SIGNALS; parts < values + VALUES; parts += ALARM_PARTS, alarms++) {
        parts[ACTIVE] = alarms->active;
        parts[COUNT] = (float)alarms->times_raised;
        parts[SEVERITY] = (float)alarms->severity;
        parts[VALUE] = (float)alarms->value;
        parts[DISTANCE] = (float)alarms->distance_m;
    }
}

int main(void) {
    static MONITOR(monitor) monitor;
    static rw_real row[SIGNALS];
    static float values[VALUES];
    static uint8_t frame[FRAME_BYTES(VALUES)];

    board_start();
    if (MONITOR(init)(&monitor) != RW_OK) return 1;
    for (uint64_t sample = 0; board_read_sensors(values, INPUTS); sample++) {
        for (size_t i = 0; i < INPUTS; i++) row[i] = (rw_real)values[i];
        if (MONITOR(step)(&monitor, row, row + INPUTS) < 0) return 1;
        for (size_t i = INPUTS; i < SIGNALS; i++) values[i] = (float)row[i];
        report(MONITOR(alarms)(&monitor), values);
        const uint64_t time_us = (uint64_t)((double)sample * (1e6 / MONITOR_CONSTANT(RATE_HZ)));
        board_send(frame, frame_encode(frame, sizeof frame, (uint16_t)sample, time_us, values, VALUES));
    }
    return 0;
}
