"""`pulsewire pair`"""

import re
from typing import Annotated

import typer

from devices.errors import DeviceError, FormatError, InputError
from streamer.commands.sources import Adapter, devices_file


def pair(
    device: Annotated[
        str | None,
        typer.Argument(help="An address or part of a name. Leave it out to list what is paired."),
    ] = None,
    alias: Annotated[
        str | None, typer.Option("--as", metavar="ALIAS", help="A short name to remember it by.")
    ] = None,
    passkey: Annotated[
        str | None, typer.Option(metavar="DIGITS", help="The code, for a device that has one.")
    ] = None,
    forget: Annotated[bool, typer.Option("--forget", help="Remove it and its bond.")] = False,
    seconds: Annotated[float, typer.Option(help="How long to look for it.")] = 15.0,
    adapter: Adapter = None,
) -> None:
    """Bond with a Bluetooth sensor and remember it for `run`."""
    import asyncio

    from devices.ble import pairing
    from devices.ble.faults import AdapterError
    from devices.ble.radio import Radio
    from devices.ble.remembered import alias_for, checked_alias, read_devices, write_devices
    from devices.ble.wanted import Wanted
    from streamer.subject import checked_number

    checked_number("--seconds", seconds, 0.1, 600, "s")
    if passkey is not None and not re.fullmatch(r"[0-9]{1,6}", passkey):
        raise InputError("--passkey is up to six digits")
    alias = None if alias is None else checked_alias(alias)
    known = read_devices(devices_file())
    if device is None:
        if alias or passkey or forget:
            raise InputError("name the device; `pulsewire scan` lists those in range")
        for name, each in known.items():
            typer.echo(f"{name}: {each.name} ({each.address}) gives {' and '.join(each.gives)}")
        if not known:
            typer.echo("Nothing is paired yet. `pulsewire scan` lists what is in range.")
        return
    wanted = Wanted(known[device.lower()].address if device.lower() in known else device.strip())
    if forget:
        _forget(wanted.name, adapter)
        return
    code = None if passkey is None else int(passkey)
    try:
        paired = asyncio.run(pairing.pair(Radio(adapter), wanted.name, seconds, code))
    except AdapterError:
        raise
    except (DeviceError, FormatError) as error:
        raise DeviceError(f"{wanted.label}: {error}") from error
    found, known = paired.device, read_devices(devices_file())
    alias = alias or alias_for(found, known)
    if alias in known and known[alias].address != found.address:
        raise InputError(f"{alias} is {known[alias].name}; choose another alias, or --forget it")
    others = {name: each for name, each in known.items() if each.address != found.address}
    write_devices(devices_file(), others | {alias: found})
    bond = "is bonded" if paired.bonded else "works without a bond"
    battery = "" if paired.battery_pct is None else f" Battery at {paired.battery_pct} %."
    gives = " and ".join(found.gives)
    typer.echo(f"{found.name} ({found.address}) {bond} and gives {gives}.{battery}")
    typer.echo(f"Next: pulsewire run {alias}")


def _forget(name: str, adapter: str | None) -> None:
    import asyncio

    from devices.ble.radio import Radio
    from devices.ble.remembered import read_devices, write_devices
    from devices.ble.wanted import is_address

    if not is_address(name):
        raise InputError(f"{name!r} is no alias or address; `pulsewire pair` lists what is paired")
    address, radio, known = name.upper(), Radio(adapter), read_devices(devices_file())
    kept = {alias: each for alias, each in known.items() if each.address != address}
    if kept != known:
        write_devices(devices_file(), kept)
    try:
        asyncio.run(radio.unbond(address))
    except DeviceError as error:
        if kept == known:
            raise
        typer.echo(f"Forgot {address}, but removed no bond: {error}")
    else:
        typer.echo(f"Forgot {address} and its bond.")
