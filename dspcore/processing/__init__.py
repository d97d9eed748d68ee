"""Block processors and generators."""
