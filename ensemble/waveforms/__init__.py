"""Jobs on simulated waveforms."""
