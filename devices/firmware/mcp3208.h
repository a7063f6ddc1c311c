/* Microchip's MCP3208 or MCP3204 on an ATmega328P's SPI pins. */

#ifndef MCP3208_H
#define MCP3208_H

#include <stdint.h>

void mcp3208_start(void);

/* One input, from 0, against ground: 0 to 4095. It takes about 20 µs. */
uint16_t mcp3208_read(uint8_t input);

#endif
