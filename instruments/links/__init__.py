"""Connections to instruments, on which every call has a deadline."""
