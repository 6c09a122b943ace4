"""Error metrics gathered block by block, and a ranking that knows a tie."""
