"""Code generation: C, CMSIS-DSP and Verilog."""
