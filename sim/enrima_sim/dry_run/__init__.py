"""The real daemon against a simulated building, over MQTT."""
