"""Finds the tables in a file, whatever holds them, and hands their cells out in batches."""
