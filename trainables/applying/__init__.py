"""Streaming a user's file through a model or an audit, with no torch."""
