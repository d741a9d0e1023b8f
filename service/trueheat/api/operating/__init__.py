"""The routes that an operator works with: alarms, sensors, the flowsheet and history files."""
