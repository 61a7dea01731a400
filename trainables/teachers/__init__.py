"""Soft labels from few labels, and how those labels were chosen."""
