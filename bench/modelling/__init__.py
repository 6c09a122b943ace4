"""From recordings or a bench to a fitted cell file and its report."""
