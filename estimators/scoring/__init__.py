"""Error metrics gathered block by block, a ranking with ties, and tuning by those errors."""
