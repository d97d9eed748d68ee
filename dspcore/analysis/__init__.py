"""Responses and their extrema, root maps, oscillator drift, spectra and waveform envelopes."""
