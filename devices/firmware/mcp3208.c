/* The pins are driven by hand. A conversion then takes 18 clocks where the SPI unit needs 24, and
 * an emulator can check every edge against the data sheet. */

#include "mcp3208.h"

#include <avr/io.h>

#define SELECT _BV(PB2)   /* D10 */
#define TO_ADC _BV(PB3)   /* D11 */
#define FROM_ADC _BV(PB4) /* D12 */
#define CLOCK _BV(PB5)    /* D13 */

#define START_SINGLE_ENDED 0x18

/* At 5 V, the clock must stay high and low for 250 ns each, which is four cycles. */
static inline __attribute__((always_inline)) void clock_pulse(void) {
    PORTB |= CLOCK;
    __builtin_avr_delay_cycles(3);
    PORTB &= (uint8_t)~CLOCK;
    __builtin_avr_delay_cycles(4);
}

void mcp3208_start(void) {
    PORTB |= SELECT;
    DDRB |= SELECT | TO_ADC | CLOCK;
}

uint16_t mcp3208_read(uint8_t input) {
    uint8_t command = START_SINGLE_ENDED | input;
    PORTB &= (uint8_t)~SELECT;
    for (uint8_t bit = 0x10; bit; bit >>= 1) {
        if (command & bit) {
            PORTB |= TO_ADC;
        } else {
            PORTB &= (uint8_t)~TO_ADC;
        }
        clock_pulse();
    }
    clock_pulse(); /* ends the sampling, and brings a zero bit */
    uint16_t value = 0;
    for (uint8_t bits = 12; bits; bits--) {
        clock_pulse();
        value <<= 1;
        if (PINB & FROM_ADC) {
            value |= 1;
        }
    }
    PORTB |= SELECT;
    return value;
}
