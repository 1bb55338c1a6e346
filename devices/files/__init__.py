"""Recordings as equipment wrote them, read in pieces and recognised by their content."""

from devices.files.timeline import FileInput, open_files

__all__ = ["FileInput", "open_files"]
