"""Figures for papers, and the data behind the interactive one."""
