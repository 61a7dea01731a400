"""Decisions counted by group, and what such counts can tell: intervals and tests."""
