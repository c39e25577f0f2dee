"""The battery, the PV and the grid meter, over Modbus TCP or MQTT. The clients need the `link` extra."""
