"""The names of the rates that decisions are measured by. Light: it imports no numerical library."""

SELECTION_RATE = "selection_rate"
TRUE_POSITIVE_RATE = "true_positive_rate"
FALSE_POSITIVE_RATE = "false_positive_rate"
PRECISION = "precision"
