"""Pickles of version 0.3 name these modules. Their classes are defined elsewhere."""
