"""Relative relocation by one fit to all differential times and picks. Start with `fit.py`."""
