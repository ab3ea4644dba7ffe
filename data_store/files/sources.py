"""Opening what the user named: a file, a folder or an archive. Content tells the format, never the extension."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

from data_store.errors import DataError, listed, suggestion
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


@dataclass(frozen=True)
class Source:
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


def sources(path: Path, notes: list[Finding]) -> Iterator[Source]:
    """Every data file at `path`, unpacked. Files that are passed over are named in `notes`."""
    try:
        for file in _files_in(path, notes) if path.is_dir() else [path]:
            within(str(file), "bytes", file.stat().st_size)
            yield from _Unpacker(notes).unpack(str(file), stem_of(file.name), file.read_bytes())
    except FileNotFoundError as error:
        siblings = [sibling.name for sibling in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggestion(path.name, siblings)
        raise DataError(f"{error.filename}: no such file. {hint if '?' in hint else 'Check the path.'}") from None
    except OSError as error:
        raise DataError(f"{error.filename or path} cannot be read: {error.strerror}.") from None


def only_file(path: Path) -> Source:
    first, *others = sources(path, [])
    if others:
        raise DataError(f"{path} holds {1 + len(others)} files, but one is needed. Name it.")
    return first


def stem_of(file_name: str) -> str:
    return _EXTENSIONS.sub("", file_name)


def _files_in(folder: Path, notes: list[Finding]) -> list[Path]:
    if stores := [
        manifest.parent for manifest in folder.rglob("manifest.json") if (manifest.parent / "parts").is_dir()
    ]:
        raise DataError(f"{stores[0]} is a store, not a folder of files. Name the files, or keep the store elsewhere.")
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    return [folder / name for name in _data_files(str(folder), names, notes)]


def _data_files(container: str, names: list[str], notes: list[Finding]) -> list[str]:
    visible = [
        name for name in sorted(names) if not any(p.startswith((".", "~$", "__MACOSX")) for p in name.split("/"))
    ]
    wanted = [name for name in visible if _EXTENSIONS.search(name) and not _ABOUT_THE_DATA.match(PurePath(name).name)]
    if not wanted:
        raise DataError(f"{container} holds no .csv, .tsv, .txt, .xlsx, .xls, .ods or .parquet file.")
    if len(wanted) < len(visible):
        notes.append(
            Finding.note("files_passed_over", f"{container}: passed over {listed(sorted(set(visible) - set(wanted)))}")
        )
    return wanted


class _Unpacker:
    """Unpacks one file, counting all that comes out of it, however nested, against one limit."""

    def __init__(self, notes: list[Finding]) -> None:
        self._notes = notes
        self._unpacked = 0

    def unpack(self, name: str, stem: str, content: bytes, depth: int = 0) -> Iterator[Source]:
        if not content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")) or is_workbook(content):
            yield Source(name, stem, content)
            return
        if depth == _DEEPEST_ARCHIVE:
            raise DataError(f"{name} is packed more than {_DEEPEST_ARCHIVE} times over. Unpack it first.")
        try:
            members = (
                self._unzip(name, content) if content[:2] == b"PK" else [(name, stem, self._gunzip(name, content))]
            )
            for member in members:
                yield from self.unpack(*member, depth + 1)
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

    def _unzip(self, name: str, content: bytes) -> Iterator[tuple[str, str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = _data_files(name, [m.filename for m in archive.infolist() if not m.is_dir()], self._notes)
            if len(set(members)) < len(members):
                raise DataError(f"{name} holds two files of one name. Unpack it first.")
            self._count(name, sum(archive.getinfo(member).file_size for member in members))
            for member in members:
                with archive.open(member) as stream:
                    unpacked = stream.read(archive.getinfo(member).file_size + 1)
                yield f"{name}/{member}", stem_of(PurePath(member).name), unpacked
