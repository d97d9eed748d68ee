"""The DTMF page: a keypad, and a receiver that shows its work."""
