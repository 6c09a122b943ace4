"""Offline HTML pages: the session report, and the parts that other pages share with it."""
