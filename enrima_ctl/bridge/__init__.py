"""The process that joins BACnet and Modbus devices to the daemon's MQTT topics."""
