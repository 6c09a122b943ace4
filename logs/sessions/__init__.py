"""The session folder: a manifest, texts, events and streams of numbers."""
