/* A sensor node. For each sample it steps an exported monitor, and sends the readings and then the estimates
 * in one frame. The Makefile defines the MONITOR macros. */
#include MONITOR_HEADER
#include "board.h"
#include "frame.h"

enum { INPUTS = MONITOR_CONSTANT(INPUTS), VALUES = INPUTS + MONITOR_CONSTANT(OUTPUTS) };

int main(void) {
    static MONITOR(monitor) monitor;
    static rw_real row[VALUES];
    static float values[VALUES];
    static uint8_t frame[FRAME_BYTES(VALUES)];

    board_start();
    if (MONITOR(init)(&monitor) != RW_OK) return 1;
    for (uint64_t sample = 0; board_read_sensors(values, INPUTS); sample++) {
        for (size_t i = 0; i < INPUTS; i++) row[i] = (rw_real)values[i];
        if (MONITOR(step)(&monitor, row, row + INPUTS) < 0) return 1;
        for (size_t i = INPUTS; i < VALUES; i++) values[i] = (float)row[i];
        const uint64_t time_us = (uint64_t)((double)sample * (1e6 / MONITOR_CONSTANT(RATE_HZ)));
        board_send(frame, frame_encode(frame, sizeof frame, (uint16_t)sample, time_us, values, VALUES));
    }
    return 0;
}
