"""Opening what the user named: a file, a folder or an archive. Content tells the format, never the extension."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from data_store.errors import DataError, closest, listed
from data_store.files.bars import bars_table
from data_store.files.frames import parquet_table
from data_store.files.limits import within
from data_store.files.table import Table
from data_store.files.text import text_table
from data_store.files.workbooks import is_workbook, workbook_tables
from data_store.findings import Finding
from data_store.options import ReadOptions

_EXTENSIONS = re.compile(r"(\.(csv|tsv|tab|txt|dat|prn|xlsx|xlsm|xlsb|xls|ods|parquet|pq|gz|zip))+$", re.IGNORECASE)
_ABOUT_THE_DATA = re.compile(r"(readme|licen[cs]e)\b", re.IGNORECASE)
_DEEPEST_ARCHIVE = 3
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")  # the second starts an empty archive


@dataclass(frozen=True)
class UnpackedFile:
    """One data file, unpacked. `name` is for messages, and `stem` names its series where the file does not."""

    name: str
    stem: str
    content: bytes

    def tables(self, options: ReadOptions) -> list[Table]:
        """The file's cells: one table, or one for each sheet that is not empty."""
        if is_workbook(self.content):
            return workbook_tables(self.name, self.stem, self.content, options.sheet)
        if options.sheet is not None:
            raise DataError(f"{self.name} is not a workbook, so it has no sheets. Leave out --sheet.")
        if self.content.startswith(b"PAR1") and b"\0" in self.content[:4096]:
            return [parquet_table(self.name, self.stem, self.content)]
        return [
            bars_table(self.name, self.stem, self.content, options)
            or text_table(self.name, self.stem, self.content, options)
        ]


def sources(path: Path, notes: list[Finding]) -> Iterator[UnpackedFile]:
    """Every data file at `path`, unpacked. Files that are passed over are named in `notes`."""
    try:
        files = _files_in(path, notes) if path.is_dir() else [path]
        for file in files:
            within(str(file), "bytes", file.stat().st_size)
            yield from _Unpacker(notes).unpack(str(file), stem_of(file.name), file.read_bytes())
    except FileNotFoundError as error:
        raise DataError(f"{error.filename}: no such file. {_nearest_file(path)}") from None
    except OSError as error:
        raise DataError(f"{error.filename or path} cannot be read: {error.strerror}.") from None


def _nearest_file(path: Path) -> str:
    """A sentence that offers the file beside `path` whose name is most like it."""
    siblings = [sibling.name for sibling in path.parent.iterdir()] if path.parent.is_dir() else []
    alike = closest(path.name, siblings)
    return "Check the path." if alike is None else f"Did you mean {alike!r}?"


def only_file(path: Path) -> UnpackedFile:
    first, *others = sources(path, [])
    if others:
        raise DataError(f"{path} holds {1 + len(others)} files, but one is needed. Name it.")
    return first


def stem_of(file_name: str) -> str:
    return _EXTENSIONS.sub("", file_name)


def _files_in(folder: Path, notes: list[Finding]) -> list[Path]:
    for manifest in folder.rglob("manifest.json"):
        if (manifest.parent / "parts").is_dir():
            raise DataError(
                f"{manifest.parent} is a store, not a folder of files. Name the files, or keep the store elsewhere."
            )
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    return [folder / name for name in _data_files(str(folder), names, notes)]


def _data_files(container: str, names: list[str], notes: list[Finding]) -> list[str]:
    """Of the names in a folder or an archive, those of data files."""
    visible = [name for name in sorted(names) if not is_system_file(name)]
    wanted = [name for name in visible if _EXTENSIONS.search(name) and not _ABOUT_THE_DATA.match(PurePath(name).name)]
    if not wanted:
        raise DataError(f"{container} holds no .csv, .tsv, .txt, .xlsx, .xls, .ods or .parquet file.")
    if others := sorted(set(visible) - set(wanted)):
        notes.append(Finding.note("files_passed_over", f"passed over {listed(others)}").about(container))
    return wanted


def is_system_file(name: str) -> bool:
    """Whether a path is a hidden file, Excel's lock, or what macOS or Windows adds to a folder or an archive."""
    parts = name.split("/")
    return parts[-1].lower() in ("desktop.ini", "thumbs.db") or any(
        part.startswith((".", "~$", "__MACOSX")) for part in parts
    )


class _Unpacker:
    """Unpacks one file, counting all that comes out of it, however nested, against one limit."""

    def __init__(self, notes: list[Finding]) -> None:
        self._notes = notes
        self._unpacked = 0

    def unpack(self, name: str, stem: str, content: bytes, depth: int = 0) -> Iterator[UnpackedFile]:
        if not content.startswith((_GZIP, *_ZIP)) or is_workbook(content):
            yield UnpackedFile(name, stem, content)
            return
        if depth == _DEEPEST_ARCHIVE:
            raise DataError(f"{name} is packed more than {_DEEPEST_ARCHIVE} times over. Unpack it first.")
        try:
            if content.startswith(_GZIP):
                yield from self.unpack(name, stem, self._gunzip(name, content), depth + 1)
            else:
                for member in self._unzip(name, content):
                    yield from self.unpack(member.name, member.stem, member.content, depth + 1)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
            raise DataError(f"{name} is damaged, cut short or locked ({error}). Get a fresh copy.") from None

    def _count(self, name: str, size: int) -> None:
        self._unpacked += size
        within(name, "bytes when unpacked", self._unpacked)

    def _gunzip(self, name: str, content: bytes) -> bytes:
        # The size in the trailer cannot be trusted, so measure first, keeping nothing.
        with gzip.open(io.BytesIO(content)) as stream:
            while chunk := stream.read(2**20):
                self._count(name, len(chunk))
        return gzip.decompress(content)

    def _unzip(self, name: str, content: bytes) -> Iterator[UnpackedFile]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
            members = _data_files(name, names, self._notes)
            if len(set(members)) < len(members):
                raise DataError(f"{name} holds two files of one name. Unpack it first.")
            self._count(name, sum(archive.getinfo(member).file_size for member in members))
            for member in members:
                with archive.open(member) as stream:
                    unpacked = stream.read(archive.getinfo(member).file_size + 1)
                yield UnpackedFile(f"{name}/{member}", stem_of(PurePath(member).name), unpacked)
