"""Filtering of audio files and tables: the one implementation behind the command and the Signal page."""
