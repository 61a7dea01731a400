"""A private Ray's workers import this as they start, so that torch loads while the driver is still busy."""

import gc
from importlib import import_module

gc.disable()  # searching a million lasting objects for cycles takes a quarter of the time
for name in ("trainables.tune_adapter", "trainables.training.pack", "trainables.conclusions.finishing"):
    import_module(name)
gc.freeze()
gc.enable()
