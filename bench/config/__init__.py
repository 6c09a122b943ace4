"""Reads and checks the cell, bench and profile files."""
