"""The named procedures and validation profiles, scaled to a cell."""
