"""Learning the Earth, the station terms and the noise from the data. Start with `fit.py`."""
