"""The one exception root. It is here because `streamer` may import `devices`, not the reverse."""


class PulsewireError(Exception):
    """A fault that the user can cure. The message names the cause and the cure."""


class InputError(PulsewireError, ValueError):
    """An argument, sample, reading or message that cannot be used."""


class FormatError(PulsewireError):
    """A file or packet that is damaged, ambiguous or of an unknown kind or version."""


class DeviceError(PulsewireError):
    """A sensor, adapter, port or broker that cannot be reached or refuses us."""
