"""Tables of numbers, as people, loggers and programs save them."""
