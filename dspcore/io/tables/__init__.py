"""Tables of measurements, as instruments, loggers and spreadsheets write them."""
