"""The service around the controller step: MQTT, scheduling and systemd."""
