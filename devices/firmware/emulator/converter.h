/* An MCP3208 on the emulated board's pins, after its data sheet. */

#ifndef CONVERTER_H
#define CONVERTER_H

#include <simavr/sim_avr.h>

/* Gives an input's value, from 0 to 4095, at the present emulated time. */
typedef uint16_t (*Voltage)(unsigned input);

/* The program ends with status 1 if the firmware is too quick for the converter at 5 V. */
void converter_attach(avr_t *avr, Voltage voltage);

#endif
