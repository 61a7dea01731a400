"""Making a scorecard, and writing it for other programs. Its types are in `model/points.py`."""
