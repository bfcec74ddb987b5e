"""Flowgraphs, commands and reports."""
