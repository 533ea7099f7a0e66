/* All that the node asks of its hardware. Port these, and the memory in node.ld, to your board. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void board_start(void);

/* Waits for the next sample instant, and gives each reading in SI units or NaN. False if no more will come.
 */
bool board_read_sensors(float *readings, size_t count);

void board_send(const uint8_t *bytes, size_t count);

/* Optional: called whenever an alarm is raised or cleared. `index` is its place in the monitor's header, and
 * ridewatch/alarm.h declares the rest. */
struct rw_alarm;
void board_alarm(size_t index, const struct rw_alarm *alarm);

/* After main has returned, or after a fault. `stack_bytes` is the most stack that was ever in use. */
_Noreturn void board_halt(bool failed, size_t stack_bytes);

#endif
