/* The frames of docs/protocol.md, for any board: plain C99, with no buffer and no heap. */

#ifndef FRAMES_H
#define FRAMES_H

#include <stdint.h>

/* The bytes of a data frame that are not samples. */
#define FRAMES_OVERHEAD 14

/* The board supplies this. It sends one byte, and may wait until there is room for it. */
void frames_put(uint8_t byte);

/* A 12-bit value with 2048 as zero. A sample's first word also carries the trigger code. */
static inline uint16_t frames_word(uint16_t value, uint8_t trigger_code) {
    return (uint16_t)(value | (uint16_t)trigger_code << 12);
}

/* `labels` are joined by commas. A scale of 0 means that it is not known. */
void frames_send_info(float rate_hz, float uv_per_count, const char *labels);

/* `first` is the number of the first sample, and counts dropped samples too. `words` holds
 * `channels` words for each sample, and at most 1021 in all. */
void frames_send_data(uint32_t first, uint8_t channels, const uint16_t *words, uint16_t samples);

#endif
