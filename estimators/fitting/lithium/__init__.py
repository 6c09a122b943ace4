"""Fits lithium cells. With no branch or leak, the voltage is linear in the SoC tables."""
