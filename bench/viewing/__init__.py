"""What the dashboard and MQTT share: a thread, the status of a run, and remote commands."""
