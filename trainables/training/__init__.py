"""One pack of runs: from a table to models and their signals."""
