# `make firmware` and `make test-firmware` in the project's root call this.

CHANNELS ?= 2
BAUD ?= 500000
UV_PER_COUNT ?= 0
BUILD ?= build

WARNINGS := -Wall -Wextra -Werror
SOURCES := uno.c frames.c mcp3208.c
SETTINGS := -DF_CPU=16000000UL -DCHANNELS=$(CHANNELS) -DBAUD=$(BAUD) -DUV_PER_COUNT=$(UV_PER_COUNT)

# It is always built anew, since the settings may have changed.
.PHONY: $(BUILD)/sephil-uno.hex
$(BUILD)/sephil-uno.hex:
	mkdir -p $(BUILD)
	avr-gcc -mmcu=atmega328p -std=gnu11 -O2 $(WARNINGS) $(SETTINGS) $(SOURCES) -o $(BUILD)/sephil-uno.elf
	avr-objcopy -O ihex -j .text -j .data $(BUILD)/sephil-uno.elf $@

$(BUILD)/emulator: emulator/emulator.c emulator/converter.c emulator/converter.h
	mkdir -p $(BUILD)
	$(CC) -std=gnu11 -O2 $(WARNINGS) $(filter %.c,$^) -lsimavr -lelf -o $@
