"""Bluetooth Low Energy sensors.

`pmd`, `gatt` and the files in `drivers` turn bytes into samples and know nothing of the radio.
`radio`, `link` and `source` carry the bytes, through bleak.
"""

from devices.ble.radio import check_adapter

__all__ = ["check_adapter"]
