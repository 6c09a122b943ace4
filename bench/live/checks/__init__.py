"""What stops a run: each check raises SafetyError with the cause and the mend."""
