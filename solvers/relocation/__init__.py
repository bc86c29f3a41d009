"""Relative relocation by cluster growing, and its bootstrap."""
