"""Verilog-2005, written from the equations of a realization."""
