"""Campaign files, read into the arguments of `Campaign`."""
