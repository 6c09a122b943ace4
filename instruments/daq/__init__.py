"""Sources of voltage, current and temperature samples."""
