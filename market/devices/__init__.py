"""One file for each kind of device in a microgrid."""
