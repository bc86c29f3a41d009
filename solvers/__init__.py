"""Numerics: arrays in, arrays out. Metres, seconds and m/s; east, north and depth, positive down."""
