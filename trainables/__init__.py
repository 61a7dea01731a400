"""One run: from a table to a model and its signals."""
