"""The dashboard: a page that shows runs as they go, served from a thread of its own."""
