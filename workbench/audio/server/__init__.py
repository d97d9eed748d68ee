"""The sound process. It has its own GIL and no Qt, so the window cannot starve it."""
