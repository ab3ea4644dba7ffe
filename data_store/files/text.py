"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from data_store.errors import DataError, EmptyFile
from data_store.files.limits import within, within_shape
from data_store.files.table import Table, columns_of
from data_store.findings import Finding
from data_store.options import ReadOptions

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE_LINES = 100
_SAMPLE_BYTES = 10_000
_CELLS_AT_A_TIME = 500_000


def text_table(name: str, stem: str, content: bytes, options: ReadOptions) -> Table:
    notes: list[Finding] = []
    data = _as_utf8(name, content, options.encoding, notes)
    if b"\r" in data[:_SAMPLE_BYTES].replace(b"\r\n", b"")[:-1]:
        data = _with_plain_line_ends(data)
    data = data.rstrip(b"\r\n\x1a")
    _refuse_other_content(name, data)
    line_count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + 1
    within(name, "rows", line_count)
    sample = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES))[: 2**22].decode(errors="ignore")
    separator = options.separator or _separator(sample, options.decimal)
    if separator != " ":
        widths = [line.count(separator) + 1 for line in sample.split("\n")]
        within(name, "columns", max(widths))
        if columns := _regular_columns(data, separator, widths[0], line_count):
            return Table(name, stem, columns, np.arange(1, line_count + 1), separator=separator, notes=notes)
    columns, lines, fields = _ragged_columns(name, _with_plain_line_ends(data).decode(), separator, line_count)
    return Table(name, stem, columns, lines, separator=separator, widths=fields, notes=notes)


def _with_plain_line_ends(data: bytes) -> bytes:
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _refuse_other_content(name: str, data: bytes) -> None:
    if not data or data.isspace():
        raise EmptyFile(f"{name} is empty. Export or download it again.")
    if b"\0" in data:
        raise DataError(f"{name} is damaged, or is not text, a workbook or Parquet. Save it as CSV.")
    if re.match(rb'\s*(<(!doctype|html|\?xml|table)|\[?\s*\{\s*")', data[:200], re.IGNORECASE):
        raise DataError(f"{name} is a web page, XML or JSON, as a failed download often is. Save the data as CSV.")


def _as_utf8(name: str, content: bytes, encoding: str | None, notes: list[Finding]) -> bytes:
    if encoding is None and content.isascii() and b"\0" not in content[:200]:
        return content
    encoding = encoding or _encoding(content, notes)
    try:
        # A mark can also stand mid-file, where files were joined.
        return content.decode(encoding).replace("\ufeff", "").replace("\u200b", "").encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"{name}, line {line}: this is not {encoding} text. Correct the line, or name the encoding with --encoding."
        ) from None


def _encoding(content: bytes, notes: list[Finding]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and not others.count(0):
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        readable = len(re.findall(r"[^\x00-\x7f]", content[:100_000].decode(errors="ignore")))
        if readable > content[:100_000].decode(errors="replace").count("\ufffd"):
            return "utf-8"  # but for a stray byte, whose line the error will name
        encoding = _code_page(content)
        notes.append(
            Finding.warning(
                "encoding_guessed", f"not UTF-8, so read as {encoding}; if names look wrong, use --encoding"
            )
        )
        return encoding
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Accents that stand alone among plain letters are Western European; detectors are unreliable on so few."""
    foreign = b"\n".join(itertools.islice((line for line in io.BytesIO(content) if not line.isascii()), 200))
    if re.search(rb"[\x80-\xff]{4}", foreign):
        from charset_normalizer import from_bytes

        if best := from_bytes(foreign[:100_000]).best():
            return best.encoding
    return "mac_roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-zA-Z][\x87\x8e\x97][a-z]", foreign) else "cp1252"


def _separator(sample: str, decimal: str | None) -> str:
    if declared := re.match(r'"?sep=([ -~\t])"?\W*\n', sample, re.IGNORECASE):
        return declared[1]
    lines = [line for line in re.sub(r'"[^"\n]*"', "x", sample).split("\n") if line.strip()]
    counts = {mark: sum(mark in line for line in lines) if mark in sample else 0 for mark in "\t;|,"}
    if decimal == "," and '"' not in sample:
        counts[","] = 0
    most = max(counts.values())
    if most < len(lines) / 2:
        spaced = sum(bool(re.search(r"\S +[-+.,\d]+\s*$", line[-100:])) for line in lines)
        if most == 0 or spaced > len(lines) / 2:
            return " " if spaced else ";"
    # Commas also mark decimals and thousands, so any other separator on most of the same lines wins.
    return next(mark for mark, count in counts.items() if count >= 0.6 * most)


def _regular_columns(data: bytes, separator: str, width: int, line_count: int) -> list[pa.Array] | None:
    """The quick way, for a file in which every line is one record of the same width."""
    if b'"' in data and b' "' in data:
        return None
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(autogenerate_column_names=True, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(
                column_types={f"f{at}": pa.string() for at in range(width)},
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != line_count or data[data.rfind(b"\n") + 1 :].count(b'"') % 2:
        return None
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


def _ragged_columns(name: str, text: str, separator: str, count: int) -> tuple[list[pa.Array], np.ndarray, np.ndarray]:
    lines: list[int] = []
    widths: list[int] = []
    chunks = []
    for rows in _in_chunks(_records(name, text, separator, lines)):
        widths += map(len, rows)
        width = max(1, *map(len, rows))
        within_shape(name, count, width)
        chunks.append(columns_of(rows, width))
    columns = [
        pa.concat_arrays([chunk[at] if at < len(chunk) else pa.nulls(len(chunk[0]), pa.string()) for chunk in chunks])
        for at in range(max(map(len, chunks)))
    ]
    return columns, np.array(lines), np.array(widths)


def _in_chunks(records: Iterable[list[str]]) -> Iterator[list[list[str]]]:
    rows, cells = [], 0
    for record in records:
        rows.append(record)
        if (cells := cells + len(record) + 1) > _CELLS_AT_A_TIME:
            yield rows
            rows, cells = [], 0
    if rows:
        yield rows


def _records(name: str, text: str, separator: str, lines: list[int]) -> Iterator[list[str]]:
    """Each record, with the line it starts on added to `lines`."""
    source: Iterable[str] = io.StringIO(text + "\n")
    if separator == " ":
        source = (line.strip() for line in source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    usual_width = Counter(line.count(separator) for line in text[:100_000].split("\n")).most_common(1)[0][0]
    start = 1
    try:
        for record in reader:
            if reader.line_num > start or (record and record[-1].endswith("\n")):
                swallowed = [line for cell in record for line in cell.split("\n")[1:] if line]
                data_lines = sum(line.count(separator) >= max(1, usual_width) for line in swallowed)
                if data_lines > len(swallowed) / 2 or (record[-1].endswith("\n") and text.count('"') % 2):
                    raise csv.Error
            lines.append(start)
            start = reader.line_num + 1
            yield record
    except csv.Error:
        raise DataError(
            f"{name}, line {start}: a quotation mark is never closed, or a cell is far too long. Correct that line."
        ) from None
