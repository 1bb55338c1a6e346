"""Home Assistant's MQTT discovery: one device for each subject, with its sensors."""

import hashlib
import os
import re
from collections.abc import Iterator

import msgspec

from devices.errors import InputError
from devices.mqtt.address import NAME_RULE, Address, is_name
from streamer.events import PRESSURES, VELOCITIES

# Estimates come every 2 s. After this long without one, the old value must not look live.
EXPIRE_S = 15

# The estimate's field: its name, unit, icon and decimals. None has a device class, as Home
# Assistant would then convert mmHg and m/s to the household's units for weather.
SENSORS = {
    "hr_bpm": ("Heart rate", "bpm", "heart-pulse", 0),
    "rmssd_ms": ("RMSSD", "ms", "heart-flash", 0),
    "pat_ms": ("Pulse arrival time", "ms", "timer-outline", 0),
    "sbp": ("Systolic pressure", "mmHg", "gauge", 0),
    "dbp": ("Diastolic pressure", "mmHg", "gauge", 0),
    "map": ("Mean pressure", "mmHg", "gauge", 0),
    "cfpwv": ("Pulse wave velocity", "m/s", "speedometer", 1),
}


def discovery_prefix() -> str:
    prefix = os.environ.get("PULSEWIRE_MQTT_DISCOVERY_PREFIX") or "homeassistant"
    if not all(map(is_name, prefix.split("/"))):
        raise InputError(f"each level of PULSEWIRE_MQTT_DISCOVERY_PREFIX must be {NAME_RULE}")
    return prefix


def announcements(
    prefix: str, address: Address, subject: str, availability: str, *, simulated: bool
) -> Iterator[tuple[str, bytes]]:
    """Topics and payloads, to be retained. The subject's name never enters a template."""
    digest = hashlib.sha256(address.topic(subject).encode()).hexdigest()[:8]
    node = f"pulsewire_{re.sub(r'[^A-Za-z0-9_-]', '_', subject)}_{digest}"
    device = {
        "identifiers": [node],
        "name": f"pulsewire {subject}{' (simulated)' if simulated else ''}",
        "model": "Research software, not a medical device",
    }
    for field, (name, unit, icon, decimals) in SENSORS.items():
        # A null renders as None, which Home Assistant shows as unknown.
        value = f"value_json.{field}"
        attributes = f"{{'reason': value_json.reasons.get('{field}')}}"
        if field in (*PRESSURES, *VELOCITIES):
            attributes = f"({value} or {attributes})"
            value = f"{value}.value if {value} else None"
        config = {
            "name": name,
            "unique_id": f"{node}_{field}",
            "device": device,
            "origin": {"name": "pulsewire"},
            "icon": f"mdi:{icon}",
            "state_topic": address.topic(subject, "estimate"),
            "value_template": f"{{{{ {value} }}}}",
            "json_attributes_topic": address.topic(subject, "estimate"),
            "json_attributes_template": f"{{{{ {attributes} | tojson }}}}",
            "unit_of_measurement": unit,
            "state_class": "measurement",
            "suggested_display_precision": decimals,
            "expire_after": EXPIRE_S,
            "availability_topic": availability,
            "availability_template": "{{ value_json.state }}",
        }
        yield f"{prefix}/sensor/{node}/{field}/config", msgspec.json.encode(config)
