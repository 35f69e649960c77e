"""The bridge between a base and an MQTT broker."""
