"""Publishing a run over MQTT, and watching the runs that others publish."""
