"""Turns a table into checked samples: columns, units, time, sign and counter."""
