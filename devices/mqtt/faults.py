"""What to tell the user when a connection to a broker cannot be made."""

import os
import socket
import ssl

from devices.errors import DeviceError
from devices.mqtt.address import Address, Login

# The return codes of a CONNACK
_SERVER_UNAVAILABLE, _BAD_LOGIN = 3, (4, 5)


class Refused(DeviceError):
    """The broker is there and will not have us. Trying again is no cure."""


class NoHandshake(DeviceError):
    """Something listens on the port, and did not answer as a broker does."""


def rejected(address: Address, login: Login, code: int) -> DeviceError:
    broker = f"the broker at {address}"
    if code == _SERVER_UNAVAILABLE:
        return DeviceError(f"{broker} says that it is unavailable")
    if code not in _BAD_LOGIN:
        return Refused(f"{broker} refused the connection (code {code}); it must take MQTT 3.1.1")
    problem = "refused the user or password" if login.user else "wants a user and password"
    return Refused(
        f"{broker} {problem}. Give mqtt[s]://USER@HOST, "
        "and set PULSEWIRE_MQTT_PASSWORD or PULSEWIRE_MQTT_PASSWORD_FILE"
    )


def unreachable(address: Address, cause: Exception, *, opened: bool) -> DeviceError:
    """`opened` is whether anything took the connection."""
    broker = f"the broker at {address}"
    match cause:
        case ssl.SSLCertVerificationError():
            return Refused(
                f"the certificate of {broker} is not trusted ({cause.verify_message}). Set "
                "PULSEWIRE_MQTT_CA_FILE to its authority's, and use the host name that it is for"
            )
        case socket.gaierror():
            return DeviceError(f"cannot find the broker {address.host}; check the name")
        case OSError() if not opened:
            why = os.strerror(cause.errno).lower() if cause.errno else "no answer"
            return DeviceError(f"cannot reach {broker} ({why}); start it, or check the address")
    cure = (
        "use mqtt:// if the port has no TLS, or set PULSEWIRE_MQTT_CERT_FILE and _KEY_FILE "
        "if it wants a certificate"
        if address.tls
        else "check the port, and use mqtts:// if it has TLS"
    )
    return NoHandshake(f"{broker} did not complete the handshake; {cure}")
