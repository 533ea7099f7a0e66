/* From reset to main, on any Cortex-M with a floating-point unit. */
#include "board.h"

extern uint32_t stack_bottom[], stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];
int main(void);

static volatile uint32_t *const COPROCESSOR_ACCESS = (volatile uint32_t *)0xE000ED88;
static const uint32_t FPU_ON = 0xFu << 20, UNTOUCHED = 0x5AFE57ACu;

static size_t stack_bytes_used(void) {
    const uint32_t *word = stack_bottom;
    while (word < stack_top && *word == UNTOUCHED) word++;
    return (size_t)(stack_top - word) * sizeof *word;
}

void reset(void) {
    *COPROCESSOR_ACCESS |= FPU_ON;
    uint32_t *in_use;
    __asm__ volatile("dsb; isb; mov %0, sp" : "=r"(in_use) : : "memory");
    for (volatile uint32_t *word = stack_bottom; word < in_use; word++) *word = UNTOUCHED;
    for (uint32_t *to = data_start, *from = data_image; to < data_end;) *to++ = *from++;
    for (uint32_t *to = bss_start; to < bss_end;) *to++ = 0;
    const bool failed = main() != 0;
    board_halt(failed, stack_bytes_used());
}

static void fault(void) { board_halt(true, stack_bytes_used()); }

/* No interrupt is enabled, so every fault arrives as a hard fault. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*non_maskable)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, fault, fault};
