"""What a run looks like in a terminal, while it lasts and when it ends."""
