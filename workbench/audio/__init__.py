"""Audio playback: the engine that pages call, the sources, and the sound process."""
