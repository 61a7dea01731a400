"""From decisions to metrics, intervals, a diagnosis, a verdict and a card, with no torch."""
