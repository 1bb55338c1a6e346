"""What bleak and the system raise, as errors that name the cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakDBusError,
    BleakGATTProtocolError,
)
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from devices.errors import DeviceError, PulsewireError

_NO_SERVICE = (
    "the Bluetooth service is not running; install BlueZ and run "
    "`sudo systemctl enable --now bluetooth` (a container needs the host's /run/dbus)"
)
_NO_PERMISSION = (
    "no permission to use Bluetooth; on Linux run `sudo usermod -aG bluetooth $USER` and log in "
    "again, elsewhere allow it in the privacy settings"
)
_POWERED_OFF = "Bluetooth is off; run `sudo rfkill unblock bluetooth` and `bluetoothctl power on`"
_REASONS = {
    Reason.NO_BLUETOOTH: "no Bluetooth adapter; plug one in, or check `rfkill list`",
    Reason.NO_BLE_CENTRAL_ROLE: "the Bluetooth adapter lacks Low Energy; use version 4.2 or later",
    Reason.POWERED_OFF: _POWERED_OFF,
    Reason.UNKNOWN: "Bluetooth is not available; restart it",
}
_DBUS = {
    "org.freedesktop.DBus.Error.ServiceUnknown": _NO_SERVICE,
    "org.freedesktop.DBus.Error.NameHasNoOwner": _NO_SERVICE,
    "org.freedesktop.systemd1.NoSuchUnit": _NO_SERVICE,
    "org.freedesktop.DBus.Error.AccessDenied": _NO_PERMISSION,
    "org.bluez.Error.NotReady": _POWERED_OFF,
}
_INSUFFICIENT_SECURITY = (0x05, 0x08, 0x0C, 0x0F)  # ATT error codes


class AdapterError(DeviceError):
    """This computer's Bluetooth cannot be used at all."""


class BondError(DeviceError):
    """The device talks only to a host that it is bonded with."""


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Wrap calls to bleak, which lets through whatever its backends raise."""
    try:
        yield
    except PulsewireError:
        raise
    except Exception as error:
        raise _explain(error, action) from error


def _explain(error: Exception, action: str) -> DeviceError:
    match error:
        case BleakBluetoothNotAvailableError():
            return AdapterError(_REASONS.get(error.reason, _NO_PERMISSION))
        case BleakDBusError() if error.dbus_error in _DBUS:
            return AdapterError(_DBUS[error.dbus_error])
        case FileNotFoundError() | ConnectionRefusedError():  # the system bus itself
            return AdapterError(_NO_SERVICE)
        case PermissionError():
            return AdapterError(_NO_PERMISSION)
        case BleakGATTProtocolError() if error.code in _INSUFFICIENT_SECURITY:
            return BondError("it wants a bond")
        case BleakDBusError() if "Authentication" in str(error) or "Not paired" in str(error):
            return BondError("it wants a bond")
        case BleakDBusError() if error.dbus_error == "org.bluez.Error.InProgress":
            return DeviceError(f"cannot {action}: another program is using the adapter")
        case TimeoutError():
            return DeviceError(f"cannot {action}: no answer")
    if str(error).startswith("adapter '"):
        return AdapterError(f"Bluetooth {error}; `ls /sys/class/bluetooth` lists the adapters")
    return DeviceError(f"cannot {action}: {str(error) or type(error).__name__}")
