"""Tell a file's format by its content, and open it with the right reader."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from devices.errors import FormatError, InputError
from devices.files import edf, matfile
from devices.files.dialects import open_text
from devices.files.labchart_mat import open_mat
from devices.files.physionet import header_for, open_wfdb
from devices.files.text import encoding_of
from devices.files.track import DataFile
from devices.printable import printable

MAX_FOLDER_FILES = 500
_ADICHT = "ADInstruments".encode("utf-16-le")
_REFUSED = {
    b"PK\x03\x04": "it is a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first",
    b"\xd0\xcf\x11\xe0": "it is an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "it is an HDF5 file. Export the signals as text or EDF",
    b"SQLite format 3": "it is a database. A pulsewire recording is replayed on its own",
    b"%PDF": "it is a PDF document. Export the samples as text or EDF",
}


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before whatever is wrong with it."""
    name = printable(path.name or str(path), 120)
    try:
        yield
    except FormatError as error:
        raise FormatError(f"{name}: {error}") from None
    except OSError as error:
        where = printable(str(path), 300)
        raise InputError(f"cannot read {where}: {error.strerror or error}") from None


def _open_file(path: Path, fs: float | None) -> DataFile:
    if header := header_for(path):
        header.stat()
        return open_wfdb(header, fs)
    if path.exists() and not path.is_file():
        raise FormatError("it is not a regular file. Save the stream to a file first")
    with path.open("rb") as file:
        head = file.read(4096)
    if not head.strip():
        raise FormatError("it is empty")
    if _ADICHT in head[:128]:
        raise FormatError(
            "it is LabChart's own .adicht format, which is not open. In LabChart choose "
            "File > Export, and save it as a LabChart text file or a MATLAB file"
        )
    for signature, why in _REFUSED.items():
        if head.startswith(signature):
            raise FormatError(why)
    if edf.recognises(head):
        return edf.open_edf(path)
    if matfile.recognises(head):
        return open_mat(path, fs)
    if encoding := encoding_of(head):
        return open_text(path, encoding, fs)
    if path.suffix.lower() == ".dat":
        raise FormatError(f"a WFDB signal file needs its header, {path.stem}.hea, beside it")
    raise FormatError("it is not WFDB, EDF, BDF, MATLAB or text. Export it as one of those")


def open_path(path: Path, fs: float | None) -> tuple[list[DataFile], list[str]]:
    """A file, or the files in a folder; and why any of the latter were passed over."""
    with about(path):
        if not path.is_dir():
            return [_open_file(path, fs)], []
        members = sorted(p for p in path.iterdir() if p.is_file() and p.name[0] != ".")
        if len(members) > MAX_FOLDER_FILES:
            raise FormatError(f"it has over {MAX_FOLDER_FILES} files. Name the ones to replay")
    files, passed = [], []
    for member in members:
        try:
            with about(member):
                if header_for(member) in (None, member):
                    files.append(_open_file(member, fs))
        except (FormatError, InputError) as error:
            passed.append(str(error))
    if not files:
        with about(path):
            raise FormatError("no file in this folder can be read. " + "".join(passed[:1]))
    return files, passed
