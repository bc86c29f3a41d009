"""Seismograms by finite differences and by wavenumber integration. Components are east, north and down."""
