#include "converter.h"

#include <simavr/avr_ioport.h>
#include <stdio.h>
#include <stdlib.h>

enum { SELECT_PIN = 2, IN_PIN = 3, OUT_PIN = 4, CLOCK_PIN = 5 };
enum { HALF_CLOCK_NS = 250, SELECT_TO_CLOCK_NS = 100, DESELECTED_NS = 500, OUTPUT_DELAY_NS = 200 };
/* Clocks are counted from the start bit's. The input is held at the end of the sixth. */
enum { COMMAND_CLOCKS = 5, HOLD_CLOCK = 6, BITS = 12, SINGLE_ENDED = 8 };

static avr_t *board;
static Voltage voltage_of;
static avr_irq_t *pins;
static int is_selected, clocks;
static unsigned command, held;
static avr_cycle_count_t select_changed, clock_changed;

static void require_since(avr_cycle_count_t then, unsigned least_ns, const char *what) {
    if (then && (board->cycle - then) * 1e9 / board->frequency < least_ns) {
        fprintf(stderr, "The converter needs %u ns %s.\n", least_ns, what);
        exit(1);
    }
}

static avr_cycle_count_t show_bit(avr_t *avr, avr_cycle_count_t when, void *param) {
    (void)avr, (void)when, (void)param;
    int place = HOLD_CLOCK + BITS - clocks; /* first comes a zero, above the highest bit */
    avr_raise_irq(pins + OUT_PIN, place >= 0 && (held >> place & 1));
    return 0;
}

static void on_select(avr_irq_t *irq, uint32_t level, void *param) {
    (void)irq, (void)param;
    if (!level) {
        require_since(select_changed, DESELECTED_NS, "between conversions");
    }
    is_selected = !level;
    select_changed = board->cycle;
    clocks = 0;
    command = 0;
}

static void on_clock(avr_irq_t *irq, uint32_t level, void *param) {
    (void)irq, (void)param;
    if (!is_selected) {
        return;
    }
    require_since(select_changed, SELECT_TO_CLOCK_NS, "from its selection to the clock");
    require_since(clock_changed, HALF_CLOCK_NS, "between the clock's edges");
    clock_changed = board->cycle;
    unsigned bit = pins[IN_PIN].value & 1;
    if (level && (clocks || bit)) {
        if (++clocks <= COMMAND_CLOCKS) {
            command = command << 1 | bit;
        }
    } else if (!level && clocks >= HOLD_CLOCK) {
        if (clocks == HOLD_CLOCK) {
            held = command & SINGLE_ENDED ? voltage_of(command & 7) : 0;
        }
        avr_cycle_count_t delay = 1 + OUTPUT_DELAY_NS * 1e-9 * board->frequency;
        avr_cycle_timer_register(board, delay, show_bit, NULL);
    }
}

void converter_attach(avr_t *avr, Voltage voltage) {
    board = avr;
    voltage_of = voltage;
    pins = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 0);
    avr_irq_register_notify(pins + SELECT_PIN, on_select, NULL);
    avr_irq_register_notify(pins + CLOCK_PIN, on_clock, NULL);
}
