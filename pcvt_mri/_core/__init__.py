"""Checks, file writing, threads and progress that every layer shares. Not public."""
