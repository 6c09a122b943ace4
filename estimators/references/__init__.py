"""What estimators are scored against. No instrument reads SoC, so each reference has a band."""
