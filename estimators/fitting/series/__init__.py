"""Fits circuits with no parallel path, whose voltage is linear in their SoC tables: lithium."""
