"""The live loop: drives a cell, watches it, and leaves the outputs off."""
