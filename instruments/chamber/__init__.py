"""The climatic chamber."""
