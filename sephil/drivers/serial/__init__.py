"""Amplifiers on a serial port: one pure decoder and encoder for each protocol."""
