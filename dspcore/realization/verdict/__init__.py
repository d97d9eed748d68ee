"""The verdict: a static check of the quantized response, and a bit-true simulation."""
