"""Measurements of speed, memory and quality. Run them as modules, such as `python -m benchmarks.speed`."""
