"""Files of signals: text decoding, audio, tables and MIDI."""
