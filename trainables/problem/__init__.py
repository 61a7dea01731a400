"""A table made ready for a run, and a network's scores on its rows. It needs no torch."""
