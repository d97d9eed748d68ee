"""C99, written from the equations of a realization."""
