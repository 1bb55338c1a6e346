"""MQTT: the wire format, a link that survives outages, and the two ends of a sample stream."""

from devices.mqtt.client import check_broker

__all__ = ["check_broker"]
