"""What the text in a table means: column names, units, numbers, times and states."""
