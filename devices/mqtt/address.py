"""Where a broker is, how to log in, and which names may stand in a topic."""

import os
import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from devices.errors import InputError

FORM = "mqtt[s]://[USER@]HOST[:PORT][/PREFIX]"
LONGEST_NAME = 64
NAME_RULE = (
    f"1 to {LONGEST_NAME} printable characters, none of them / \\ + or #, "
    "and not starting with a dot, a space or $"
)
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[^/]+)@)?(?P<host>\[[0-9a-f:.]+\]|[\w.-]{1,253})"
    r"(?::(?P<port>[0-9]{1,5}))?(?:/(?P<prefix>[^?@]*))?",
    re.IGNORECASE,
)
_NAME = re.compile(rf"(?![.$ ])[^/\\+#]{{1,{LONGEST_NAME}}}")


def is_name(text: str) -> bool:
    """Whether `text` is safe as one level of a topic."""
    return bool(_NAME.fullmatch(text)) and text.isprintable()


def checked_subject(name: str) -> str:
    if not is_name(name):
        raise InputError(f"{name[:80]!r} cannot name a subject in a topic: use {NAME_RULE}")
    return name


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    prefix: str = "pulsewire"

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}"

    def topic(self, *levels: str) -> str:
        return "/".join((self.prefix, *levels))


def parse_url(url: str) -> Address:
    """No error repeats the URL: a mistyped one may still hold a password."""
    if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
        raise InputError(
            "the broker's URL holds a password, which other users of this machine can see. "
            "Set PULSEWIRE_MQTT_PASSWORD or PULSEWIRE_MQTT_PASSWORD_FILE instead"
        )
    found = _URL.fullmatch(url.strip())
    if not found:
        raise InputError(f"a broker's URL is {FORM}, as in mqtt://localhost:1883")
    tls, host = found["scheme"].lower() == "mqtts", found["host"].strip("[]")
    port = int(found["port"] or (8883 if tls else 1883))
    if not 0 < port < 65536:
        raise InputError("the broker's port must be from 1 to 65535")
    try:
        host.encode("idna")
    except UnicodeError:
        raise InputError(f"the broker's host name is not valid; the URL is {FORM}") from None
    prefix = unquote(found["prefix"] or "").strip("/") or "pulsewire"
    if len(prefix) > 200 or not all(map(is_name, prefix.split("/"))):
        raise InputError(f"each level of the topic prefix must be {NAME_RULE}")
    return Address(host, port, tls, found["user"] and unquote(found["user"]), prefix)


class Login:
    """The secrets for one broker, from the environment. Not a dataclass: it must have no repr."""

    def __init__(self, address: Address) -> None:
        self.user = address.user or _setting("USER")
        self.password = _password()
        if self.password is not None and not self.user:
            raise InputError(
                "a broker password is set, but no user. "
                "Give mqtt://USER@HOST, or set PULSEWIRE_MQTT_USER"
            )
        self.tls = _tls_context() if address.tls else None
        if not address.tls and (_setting("CA_FILE") or _setting("CERT_FILE")):
            raise InputError(
                "PULSEWIRE_MQTT_CA_FILE or _CERT_FILE is set, but mqtt:// is not encrypted. "
                "Use mqtts://, or unset it"
            )


def _setting(name: str) -> str | None:
    return os.environ.get(f"PULSEWIRE_MQTT_{name}") or None


def _password() -> str | None:
    password = _setting("PASSWORD")
    try:
        if path := _setting("PASSWORD_FILE"):
            if password:
                raise InputError("set PULSEWIRE_MQTT_PASSWORD or _PASSWORD_FILE, not both")
            with Path(path).open(encoding="utf-8-sig") as file:
                password = file.readline(4096).rstrip("\r\n")
        (password or "").encode()
    except OSError as error:
        # Without the path, in case it is the password itself, set in the wrong variable.
        raise InputError(f"cannot read PULSEWIRE_MQTT_PASSWORD_FILE: {error.strerror}") from None
    except UnicodeError:
        raise InputError("the broker's password must be UTF-8 text") from None
    return password


def _tls_context() -> ssl.SSLContext:
    def no_passphrase() -> str:
        raise InputError("PULSEWIRE_MQTT_KEY_FILE is encrypted; give a key without a passphrase")

    names = "CA_FILE"
    try:
        context = ssl.create_default_context(cafile=_setting("CA_FILE"))
        names = "CERT_FILE and _KEY_FILE"
        if certificate := _setting("CERT_FILE"):
            context.load_cert_chain(certificate, _setting("KEY_FILE"), no_passphrase)
        elif _setting("KEY_FILE"):
            raise InputError("PULSEWIRE_MQTT_KEY_FILE needs PULSEWIRE_MQTT_CERT_FILE too")
    except OSError as error:
        why = "not valid PEM, or not a pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot load PULSEWIRE_MQTT_{names}: {why}") from None
    return context
