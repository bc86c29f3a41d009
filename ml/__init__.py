"""Classifiers of source depth from waveforms, after Biryukov, Dettmer and Eaton (2016). Arrays in, arrays out."""
