"""One velocity model: its tables, absolute locations, relative relocation and correlation."""
