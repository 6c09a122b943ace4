"""From steps and samples to demands."""
