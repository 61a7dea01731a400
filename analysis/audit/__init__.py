"""An audit of anyone's decisions: one pass over their rows, and what the counts show."""
