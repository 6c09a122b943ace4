"""What estimators are scored against. `band` is an uncertainty (±), as in stored sessions."""
