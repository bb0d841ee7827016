"""Writes every file that is derived from the code."""
