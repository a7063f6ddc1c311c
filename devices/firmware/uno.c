/* An Arduino Uno R3 or classic Nano as a digitiser for sephil. docs/board.md gives the wiring.
 *
 * A timer's interrupt samples into a ring of blocks, and the main loop sends each as a frame.
 * It drives no stimulator. */

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "frames.h"
#include "mcp3208.h"

#define RATE_HZ 5000UL
#define BLOCK_SAMPLES 25
#define BLOCKS 6
#define BLOCKS_PER_S (RATE_HZ / BLOCK_SAMPLES)
#define BYTES_PER_S (BLOCKS_PER_S * (FRAMES_OVERHEAD + 2 * CHANNELS * BLOCK_SAMPLES))

_Static_assert(CHANNELS >= 1 && CHANNELS <= 4, "there is time for 1 to 4 channels");
_Static_assert(BAUD == 500000 || BAUD == 1000000, "BAUD must be 500000 or 1000000");
/* Nothing is sent while the converter is read, so half of the line is kept spare. */
_Static_assert(10 * BYTES_PER_S < BAUD / 2, "BAUD is too low for so many channels");

typedef struct {
    uint32_t first;
    uint16_t words[BLOCK_SAMPLES * CHANNELS];
} Block;

static Block ring[BLOCKS];
static volatile uint8_t filling, sending; /* the ring is empty when they are the same */
static volatile uint8_t trigger_code;

static uint8_t after(uint8_t block) {
    return block + 1 == BLOCKS ? 0 : block + 1;
}

/* The processor latches these edges, so a pulse is seen however short it is. */
ISR(INT0_vect) {
    trigger_code |= 1;
}

ISR(INT1_vect) {
    trigger_code |= 2;
}

ISR(TIMER1_COMPA_vect) {
    static uint32_t count;
    static uint8_t row;
    Block *block = &ring[filling];
    uint16_t *words = &block->words[row * CHANNELS];
    for (uint8_t input = 0; input < CHANNELS; input++) {
        words[input] = mcp3208_read(input);
    }
    words[0] = frames_word(words[0], trigger_code);
    trigger_code = 0;
    count++;
    if (++row == BLOCK_SAMPLES) {
        row = 0;
        block->first = count - BLOCK_SAMPLES;
        /* In a full ring the block is written over, and the next one's number shows the loss. */
        if (after(filling) != sending) {
            filling = after(filling);
        }
    }
}

void frames_put(uint8_t byte) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

static void start_serial(void) {
    UCSR0A = 0; /* the bootloader leaves double speed on */
    UBRR0 = F_CPU / (16UL * BAUD) - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(TXEN0);
}

static void start_triggers(void) {
    EICRA = _BV(ISC11) | _BV(ISC10) | _BV(ISC01) | _BV(ISC00); /* rising edges */
    EIFR = _BV(INTF1) | _BV(INTF0);
    EIMSK = _BV(INT1) | _BV(INT0);
}

static void start_timer(void) {
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS10); /* every cycle counts, from 0 to OCR1A */
    OCR1A = F_CPU / RATE_HZ - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
}

static void wait_for_block(void) {
    while (sending == filling) {
        sleep_mode(); /* at worst it oversleeps until the next sample */
    }
    __asm__ volatile("" ::: "memory"); /* the interrupt has written the block */
}

int main(void) {
    mcp3208_start();
    start_serial();
    start_triggers();
    start_timer();
    sei();
    for (;;) {
        frames_send_info(RATE_HZ, UV_PER_COUNT, "");
        for (uint16_t blocks = BLOCKS_PER_S; blocks; blocks--) {
            wait_for_block();
            frames_send_data(ring[sending].first, CHANNELS, ring[sending].words, BLOCK_SAMPLES);
            sending = after(sending);
        }
    }
}
