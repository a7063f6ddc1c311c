/* Run the firmware in simavr, with a converter and trigger pulses, and write out what it sends.
 *
 *     emulator FIRMWARE.hex SIGNAL EVENTS TIMES
 *
 * SIGNAL holds eight uint16 inputs for every 200 µs of emulated time, and the run ends with it.
 * EVENTS has lines of "CYCLE WHAT LEVEL", in order of time. WHAT is the pin 2 or 3, or 0 for a
 * serial line that is ten times slower while LEVEL is 1. TIMES gets the cycle at which input 0 was
 * sampled, each time. Cycles count from the first of those. */

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_hex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "converter.h"

enum { CLOCK_HZ = 16000000, CYCLES_PER_ROW = 3200, INPUTS = 8, SLOW_LINE = 0, SLOWER = 10 };

static avr_t *board;
static avr_uart_t *uart;
static FILE *signal_file, *events, *times, *port;
static avr_cycle_count_t zero;
static int has_ended;

static FILE *opened(const char *path, const char *mode) {
    FILE *file = fopen(path, mode);
    if (!file) {
        perror(path);
        exit(2);
    }
    return file;
}

/* Carries out the event that was read last, and returns when the next is due. */
static avr_cycle_count_t on_event(avr_t *avr, avr_cycle_count_t when, void *param) {
    (void)when, (void)param;
    static int what = -1, level;
    if (what == SLOW_LINE) {
        avr_cycle_count_t cycles = uart->cycles_per_byte;
        uart->cycles_per_byte = level ? cycles * SLOWER : cycles / SLOWER;
    } else if (what > 0) {
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), what), level);
    }
    unsigned long long cycle;
    return fscanf(events, "%llu %d %d", &cycle, &what, &level) == 3 ? zero + cycle : 0;
}

/* The row is chosen by the time, so firmware with a wrong rate would skip rows or repeat them. */
static uint16_t voltage(unsigned input) {
    static uint16_t row[INPUTS];
    static avr_cycle_count_t rows_read;
    if (!zero) {
        zero = board->cycle;
        avr_cycle_timer_register(board, 1, on_event, NULL);
    }
    if (input == 0) {
        fprintf(times, "%llu\n", (unsigned long long)(board->cycle - zero));
    }
    for (; rows_read <= (board->cycle - zero + CYCLES_PER_ROW / 4) / CYCLES_PER_ROW; rows_read++) {
        has_ended |= fread(row, sizeof row, 1, signal_file) != 1;
    }
    return row[input];
}

static void on_byte(avr_irq_t *irq, uint32_t byte, void *param) {
    (void)irq, (void)param;
    fputc((int)byte, port);
}

static void without_waiting(avr_t *avr, avr_cycle_count_t cycles) {
    (void)avr, (void)cycles;
}

static void flash(const char *path) {
    uint32_t size, start;
    uint8_t *program = read_ihex_file(path, &size, &start);
    if (!program) {
        exit(2);
    }
    avr_loadcode(board, program, size, start);
    free(program);
}

static void attach_serial(void) {
    avr_io_t *part = board->io_port;
    while (strcmp(part->kind, "uart")) {
        part = part->next;
    }
    uart = (avr_uart_t *)part;
    uart->flags = 0; /* or simavr prints the bytes, and sleeps when the firmware polls */
    avr_irq_register_notify(part->irq + UART_IRQ_OUTPUT, on_byte, NULL);
}

int main(int count, char **arguments) {
    if (count != 5) {
        fputs("Usage: emulator FIRMWARE.hex SIGNAL EVENTS TIMES\n", stderr);
        return 2;
    }
    signal_file = opened(arguments[2], "rb");
    events = opened(arguments[3], "r");
    times = opened(arguments[4], "w");
    port = fdopen(dup(STDOUT_FILENO), "wb");
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr's own remarks */
    board = avr_make_mcu_by_name("atmega328p");
    avr_init(board);
    board->frequency = CLOCK_HZ;
    board->sleep = without_waiting;
    flash(arguments[1]);
    attach_serial();
    converter_attach(board, voltage);
    while (!has_ended) {
        int state = avr_run(board);
        if (state == cpu_Done || state == cpu_Crashed || (!zero && board->cycle > CLOCK_HZ)) {
            fputs("The firmware has stopped, or never began to sample.\n", stderr);
            return 1;
        }
    }
    return 0;
}
