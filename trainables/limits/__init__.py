"""Limits on decisions: arrays in, one rule and one verdict out. It knows nothing of networks or tables.

A `Sample` says who is counted, and `Scored` holds any model's scores for them. `setting.py` finds the `Rule` that
keeps a `Limit` there. Whoever ships it hands its decisions to `confirmation.py`, and `judge.py` gives the verdict.
"""
