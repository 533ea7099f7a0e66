/* Arm's MPS2 board with a Cortex-M4 (AN386), as QEMU has it. It has no sensors, so their readings come by
 * semihosting from the file samples.bin, in rows of float32. Frames leave by the first UART, and alarms
 * are printed. */
#include "board.h"
#include "ridewatch/alarm.h"

typedef struct uart {
    uint32_t data, state, control, interrupts, divider;
} uart;

static volatile uart *const UART0 = (volatile uart *)0x40004000;
enum { SENDER_FULL = 1, SENDER_ON = 1, CLOCK_HZ = 25000000, BAUD = 460800 };
enum { HOST_OPEN = 0x01, HOST_PRINT = 0x04, HOST_READ = 0x06, HOST_EXIT = 0x18 };
enum { READ_BINARY = 1, EXIT_DONE = 0x20026, EXIT_FAILED = 0x20023 };

static intptr_t samples_file;

static intptr_t ask_host(intptr_t operation, uintptr_t argument) {
    register intptr_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

void board_start(void) {
    static const char name[] = "samples.bin";
    UART0->divider = CLOCK_HZ / BAUD;
    UART0->control = SENDER_ON;
    samples_file =
        ask_host(HOST_OPEN, (uintptr_t)(uintptr_t[]){(uintptr_t)name, READ_BINARY, sizeof name - 1});
    if (samples_file >= 0) return;
    ask_host(HOST_PRINT, (uintptr_t) "samples.bin cannot be opened\n");
    board_halt(true, 0);
}

bool board_read_sensors(float *readings, size_t count) {
    const uintptr_t request[] = {(uintptr_t)samples_file, (uintptr_t)readings, count * sizeof *readings};
    return ask_host(HOST_READ, (uintptr_t)request) == 0;
}

void board_send(const uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++) {
        while (UART0->state & SENDER_FULL) continue;
        UART0->data = bytes[i];
    }
}

void board_alarm(size_t index, const rw_alarm *alarm) {
    static char line[] = "alarm 0 ";
    line[sizeof "alarm"] = (char)('0' + index);
    ask_host(HOST_PRINT, (uintptr_t)line);
    ask_host(HOST_PRINT, (uintptr_t)(alarm->event == RW_ALARM_RAISED ? "raised\n" : "cleared\n"));
}

void board_halt(bool failed, size_t stack_bytes) {
    static char line[] = "stack used:      0 bytes\n";
    for (char *digit = line + sizeof "stack used:      " - 1; stack_bytes; stack_bytes /= 10)
        *digit-- = (char)('0' + stack_bytes % 10);
    ask_host(HOST_PRINT, (uintptr_t)line);
    for (;;) ask_host(HOST_EXIT, failed ? EXIT_FAILED : EXIT_DONE);
}
