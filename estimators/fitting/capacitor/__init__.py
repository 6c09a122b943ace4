"""Fits supercapacitors: few parameters, any member of the circuit family."""
