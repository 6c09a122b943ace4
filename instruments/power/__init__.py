"""Supplies, loads and bidirectional units, driven from dialect files."""
