# A sensor node for a Cortex-M4F, from what `ridewatch export c MONITOR --out EXPORT` wrote. See docs/export.md.
MONITOR ?= sideslip
EXPORT ?= ../../out/export
BUILD ?= ../../build/cortex-m
STACK_BYTES ?= 6144
ALARMS_IN_FRAMES ?= 0
BOARD ?= board_mps2.c
CROSS ?= arm-none-eabi-
PYTHON ?= python3

IMAGE := $(BUILD)/$(MONITOR).elf
# Marks the kind of frames that the image was built for, so that a change rebuilds it.
FRAMES := $(BUILD)/$(MONITOR).alarms-in-frames
SOURCES := startup.c node.c frame.c $(BOARD) $(EXPORT)/$(MONITOR)_monitor.c \
	$(wildcard $(EXPORT)/core/*.c $(EXPORT)/core/*/*.c)
CFLAGS := -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -std=c11 -O2 -g -Wall -Wextra -Werror \
	-ffp-contract=fast -fno-math-errno -ffunction-sections -fdata-sections -I$(EXPORT) -I$(EXPORT)/core \
	'-DMONITOR_HEADER="$(MONITOR)_monitor.h"' '-DMONITOR(part)=$(MONITOR)_\#\#part' \
	'-DMONITOR_CONSTANT(part)=$(shell echo $(MONITOR) | tr a-z A-Z)_\#\#part'
CFLAGS += $(if $(filter-out 0,$(ALARMS_IN_FRAMES)),-DALARMS_IN_FRAMES)
LDFLAGS := --specs=nano.specs -nostartfiles -Wl,--gc-sections,--defsym=STACK_BYTES=$(STACK_BYTES) -T node.ld

.DELETE_ON_ERROR:
.PHONY: run

$(IMAGE): $(SOURCES) board.h frame.h node.ld stack_bound.py Makefile $(FRAMES)-$(ALARMS_IN_FRAMES)
	@$(CROSS)gcc $(CFLAGS) $(SOURCES) $(LDFLAGS) -lm -o $@
	@$(CROSS)size $@
	@$(PYTHON) stack_bound.py $(CROSS)objdump $@ $(STACK_BYTES)

$(FRAMES)-$(ALARMS_IN_FRAMES):
	@mkdir -p $(BUILD) && rm -f $(FRAMES)-* && touch $@

# Reads $(BUILD)/samples.bin, and writes what the UART sends to $(BUILD)/frames.bin.
run: $(IMAGE)
	cd $(BUILD) && qemu-system-arm -machine mps2-an386 -display none -monitor none -semihosting \
		-serial file:frames.bin -kernel $(MONITOR).elf
