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
_LONGEST_SAMPLE = 2**22  # bytes, where the first lines are very long
_ENCODING_SAMPLE = 100_000
_CELLS_AT_A_TIME = 500_000
# Bytes that cp1252 does not use, or that it reads as punctuation in the middle of a word.
_MAC_ACCENTS = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[a-zA-Z][\x87\x8e\x97][a-z]")
_ENDS_IN_SPACED_NUMBER = re.compile(r"\S +[-+.,\d]+\s*$")


def text_table(name: str, stem: str, content: bytes, options: ReadOptions) -> Table:
    """The cells of a text file. Its encoding and its separator are guessed unless `options` give them."""
    notes: list[Finding] = []
    data = _as_utf8(name, content, options.encoding, notes)
    has_lone_returns = b"\r" in data[:_SAMPLE_BYTES].replace(b"\r\n", b"")[:-1]
    if has_lone_returns:
        data = _with_plain_line_ends(data)
    data = data.rstrip(b"\r\n\x1a")  # DOS ends a file with Ctrl-Z
    _refuse_other_content(name, data)

    line_count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))) + 1
    within(name, "rows", line_count)
    first_lines = b"".join(itertools.islice(io.BytesIO(data), _SAMPLE_LINES))
    sample = first_lines[:_LONGEST_SAMPLE].decode(errors="ignore")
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
    if data.startswith(b"%PDF"):
        raise DataError(f"{name} is a PDF, which is not read. Download the CSV or Excel export instead.")
    if b"\0" in data:
        raise DataError(f"{name} is damaged, or is not text, a workbook or Parquet. Save it as CSV.")
    if re.search(rb"OFXHEADER|<OFX>", data[:1000]):
        raise DataError(f"{name} is OFX or QFX, which is not read. Download the CSV or Excel export instead.")
    if re.match(rb"!(Type:|Account|Option:)", data):
        raise DataError(f"{name} is Quicken's QIF, which is not read. Download the CSV or Excel export instead.")
    if b"<FlexQueryResponse" in data[:1000]:
        raise DataError(f"{name} is XML, which is not read. Set the Flex Query's format to CSV, and run it again.")
    if re.match(rb"\s*<(\?xml|(?!html|table)\w+( \w+=|>\s*<\w+[ />].*</))", data[:1000], re.IGNORECASE | re.DOTALL):
        raise DataError(f"{name} is XML, which is not read. Download or save the data as CSV or Excel instead.")
    if re.match(rb'\s*(<(!doctype|html|table)|\[?\s*\{\s*")', data[:200], re.IGNORECASE):
        raise DataError(f"{name} is a web page or JSON, as a failed download often is. Save the data as CSV.")


def _as_utf8(name: str, content: bytes, encoding: str | None, notes: list[Finding]) -> bytes:
    if encoding is None and content.isascii() and b"\0" not in content[:200]:
        return content
    encoding = encoding or _encoding(content, notes)
    try:
        # A mark can also stand mid-file, where files were joined.
        return content.decode(encoding).replace("\ufeff", "").replace("\u200b", "").encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        fault = DataError(f"{name}, line {line}: this is not {encoding} text. Correct the line.")
        raise fault.or_else("name the encoding with --encoding") from None


def _encoding(content: bytes, notes: list[Finding]) -> str:
    """The encoding that a byte order mark declares, or else the one that the bytes suggest."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding

    even_bytes = content[:200:2]
    odd_bytes = content[1:200:2]
    if _is_half_of_utf16(odd_bytes, even_bytes):
        return "utf-16-le"
    if _is_half_of_utf16(even_bytes, odd_bytes):
        return "utf-16-be"
    if _is_mostly_utf8(content):
        return "utf-8"

    encoding = _code_page(content)
    advice = f"not UTF-8, so read as {encoding}; if names look wrong, use --encoding"
    notes.append(Finding.warning("encoding_guessed", advice))
    return encoding


def _is_half_of_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """In UTF-16, the high byte of a Latin letter is zero, and the low byte never is."""
    return high_bytes.count(0) > len(high_bytes) / 2 and not low_bytes.count(0)


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether the text is UTF-8, but perhaps for a stray byte, whose line the error will name."""
    try:
        content.decode()
    except UnicodeDecodeError:
        head = content[:_ENCODING_SAMPLE]
        readable = len(re.findall(r"[^\x00-\x7f]", head.decode(errors="ignore")))
        unreadable = head.decode(errors="replace").count("\ufffd")
        return readable > unreadable
    return True


def _code_page(content: bytes) -> str:
    """Guess the code page of text that is not Unicode.

    Accents that stand alone among plain letters are taken for Western European, as detectors are unreliable on so few.
    """
    foreign_lines = (line for line in io.BytesIO(content) if not line.isascii())
    foreign = b"\n".join(itertools.islice(foreign_lines, 200))
    if re.search(rb"[\x80-\xff]{4}", foreign):
        from charset_normalizer import from_bytes

        if best := from_bytes(foreign[:_ENCODING_SAMPLE]).best():
            return best.encoding
    return "mac_roman" if _MAC_ACCENTS.search(foreign) else "cp1252"


def _separator(sample: str, decimal: str | None) -> str:
    """The separator that Excel's `sep=` line declares, or else the one that most lines have."""
    if declared := re.match(r'"?sep=([ -~\t])"?\W*\n', sample, re.IGNORECASE):
        return declared[1]

    unquoted = re.sub(r'"[^"\n]*"', "x", sample)
    lines = [line for line in unquoted.split("\n") if line.strip()]
    lines_with = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    if decimal == "," and '"' not in sample:
        lines_with[","] = 0
    most = max(lines_with.values())

    if most < len(lines) / 2:
        spaced = sum(bool(_ENDS_IN_SPACED_NUMBER.search(line[-100:])) for line in lines)
        if most == 0 or spaced > len(lines) / 2:
            return " " if spaced else ";"
    # Names may hold semicolons, but a separator splits the header too.
    if lines_with[","] and len({line.count(",") for line in lines}) == 1 and not re.search("[\t;|]", lines[0]):
        return ","
    # Commas also mark decimals and thousands, so any other separator on most of the same lines wins.
    return next(mark for mark, count in lines_with.items() if count >= 0.6 * most)


def _regular_columns(data: bytes, separator: str, width: int, line_count: int) -> list[pa.Array] | None:
    """The columns as Arrow reads them, which is quick; None unless every line is one record of the same width."""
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
    last_line = data[data.rfind(b"\n") + 1 :]
    if table.num_rows != line_count or last_line.count(b'"') % 2:
        return None
    return [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]


def _ragged_columns(name: str, text: str, separator: str, count: int) -> tuple[list[pa.Array], np.ndarray, np.ndarray]:
    """The columns of a file whose lines differ in width, with each record's line and its number of fields."""
    lines: list[int] = []
    widths: list[int] = []
    chunks = []
    for rows in _in_chunks(_records(name, text, separator, lines)):
        widths += map(len, rows)
        width = max(1, *map(len, rows))
        within_shape(name, count, width)
        chunks.append(columns_of(rows, width))

    widest = max(map(len, chunks))
    for chunk in chunks:
        empty = pa.nulls(len(chunk[0]), pa.string())
        chunk.extend(empty for _ in range(widest - len(chunk)))
    columns = [pa.concat_arrays(pieces) for pieces in zip(*chunks, strict=True)]
    return columns, np.array(lines), np.array(widths)


def _in_chunks(records: Iterable[list[str]]) -> Iterator[list[list[str]]]:
    """The records in batches, so that few cells are Python strings at any one time."""
    rows = []
    cells = 0
    for record in records:
        rows.append(record)
        cells += len(record) + 1
        if cells > _CELLS_AT_A_TIME:
            yield rows
            rows = []
            cells = 0
    if rows:
        yield rows


def _records(name: str, text: str, separator: str, lines: list[int]) -> Iterator[list[str]]:
    """Each record, with the line it starts on added to `lines`."""
    source: Iterable[str] = io.StringIO(text + "\n")
    if separator == " ":
        source = (line.strip() for line in source)
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    separators_by_line = Counter(line.count(separator) for line in text[:100_000].split("\n"))
    usual_separators = separators_by_line.most_common(1)[0][0]
    has_odd_quote = text.count('"') % 2 == 1

    start = 1
    try:
        for record in reader:
            runs_to_the_end = bool(record) and record[-1].endswith("\n")
            if runs_to_the_end and has_odd_quote:
                raise csv.Error
            if reader.line_num > start and _swallows_rows(record, separator, usual_separators):
                raise csv.Error
            lines.append(start)
            start = reader.line_num + 1
            yield record
    except csv.Error:
        raise DataError(
            f"{name}, line {start}: a quotation mark is never closed, or a cell is far too long. Correct that line."
        ) from None


def _swallows_rows(record: list[str], separator: str, usual_separators: int) -> bool:
    """Whether a quoted cell of several lines holds rows of the table, and so has lost its closing quotation mark."""
    inner_lines = [line for cell in record for line in cell.split("\n")[1:] if line]
    rows = [line for line in inner_lines if line.count(separator) >= max(1, usual_separators)]
    # Small print has a space after each comma, and no cell that is a number.
    rows = [line for line in rows if f"{separator} " not in line or re.search(rf"{re.escape(separator)} ?-?\d", line)]
    return len(rows) > len(inner_lines) / 2
