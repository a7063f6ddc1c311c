#include "frames.h"

#include <string.h>

static uint32_t crc;

/* CRC-32 four bits at a time, which is quick enough for an 8-bit processor and needs 64 bytes. */
static const uint32_t CRC_OF_NIBBLE[16] = {
    0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
    0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C,
};

static void put_8(uint8_t byte) {
    frames_put(byte);
    uint32_t sum = crc ^ byte;
    sum = sum >> 4 ^ CRC_OF_NIBBLE[sum & 15];
    crc = sum >> 4 ^ CRC_OF_NIBBLE[sum & 15];
}

static void put_16(uint16_t value) {
    put_8((uint8_t)value);
    put_8((uint8_t)(value >> 8));
}

static void put_32(uint32_t value) {
    put_16((uint16_t)value);
    put_16((uint16_t)(value >> 16));
}

static void put_float(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    put_32(bits);
}

static void begin_frame(uint8_t kind, uint16_t payload_bytes) {
    crc = 0xFFFFFFFF;
    put_8(0xA5);
    put_8(0x5A);
    put_8(kind);
    put_16(payload_bytes);
}

static void end_frame(void) {
    put_32(~crc);
}

void frames_send_info(float rate_hz, float uv_per_count, const char *labels) {
    begin_frame('I', (uint16_t)(8 + strlen(labels)));
    put_float(rate_hz);
    put_float(uv_per_count);
    while (*labels) {
        put_8((uint8_t)*labels++);
    }
    end_frame();
}

void frames_send_data(uint32_t first, uint8_t channels, const uint16_t *words, uint16_t samples) {
    uint16_t count = (uint16_t)(channels * samples);
    begin_frame('D', (uint16_t)(5 + 2 * count));
    put_32(first);
    put_8(channels);
    while (count--) {
        put_16(*words++);
    }
    end_frame();
}
