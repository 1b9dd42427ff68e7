"""Matplotlib figures. None needs a display."""
