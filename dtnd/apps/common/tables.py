"""CSV and xlsx files as spreadsheets save them: any encoding, separator, decimal mark or case, under title rows."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO, TypeVar

from dtnd.apps.common.decoding import decode_text

T = TypeVar("T")
Columns = Mapping[str, Sequence[str]]
"""Each column's name, with the other headings that mean it."""
MAX_BYTES = 16 * 2**20
MAX_UNPACKED = 128 * 2**20
MAX_ROWS = 100_000
MAX_COLUMNS = 256
_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_YES = {"yes", "present", "y", "true", "t", "1", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sim", "verdadero"}
_NO = {"no", "absent", "n", "false", "f", "0", "nein", "falsch", "non", "faux", "não", "falso"}


class TableError(ValueError):
    """The message is one line. It names the row and column, and the caller adds the file."""


@dataclass(frozen=True, slots=True)
class Row:
    number: int
    """As a spreadsheet shows it."""
    cells: Mapping[str, str]
    """By column name, trimmed. Empty cells are left out."""

    def get(self, column: str, parse: Callable[[str], T]) -> T | None:
        """None if the cell is empty. A ValueError from `parse` gains the row and column."""
        try:
            return parse(self.cells[column]) if column in self.cells else None
        except ValueError as error:
            raise self.error(column, str(error)) from None

    def error(self, column: str, problem: str) -> TableError:
        return TableError(f"row {self.number}, column {column}: {problem}")


@dataclass(frozen=True, slots=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    ignored: tuple[str, ...] = ()
    """Headings that were not asked for."""
    guessed_encoding: str | None = None


def parse_number(text: str) -> float:
    """With a decimal point or a decimal comma."""
    typed = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-").replace(",", ".")
    if not re.fullmatch(r"[+-]?([0-9]{1,20}\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", typed):
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(typed)


def parse_yes_no(text: str) -> bool:
    if (word := text.strip().casefold()) not in _YES | _NO:
        raise ValueError(f"{text[:40]!r} is not yes or no")
    return word in _YES


def _key(heading: str) -> str:
    """Without case, punctuation, or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", unicodedata.normalize("NFKC", heading[:200]).casefold())


def _trim(cell: str) -> str:
    cell = cell.replace("\xa0", " ").strip().strip("\u200b\ufeff").strip()
    # How spreadsheets are told to keep leading zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _cell_text(value: object, number_format: str | None) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and number_format and not number_format.strip("0"):
        return str(value).zfill(len(number_format))
    return "" if value is None else str(value)


def _sheets(data: bytes) -> list[list[list[str]]]:
    import openpyxl

    try:
        if sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNPACKED:
            raise TableError(f"it unpacks to over {MAX_UNPACKED // 2**20} MiB; split it")
        with warnings.catch_warnings(action="ignore"):
            sheets = []
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                # Some writers state a wrong size.
                sheet.reset_dimensions()  # type: ignore[attr-defined,unused-ignore]
                rows = islice(sheet.iter_rows(), MAX_ROWS + 1)
                sheets.append([[_cell_text(it.value, it.number_format) for it in row[:MAX_COLUMNS]] for row in rows])
            return sheets
    except TableError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise.
        raise TableError("it is damaged, or not an xlsx workbook; save it as xlsx or CSV") from None


def _records(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    number = 0
    try:
        for record in csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True):
            number += 1
            yield record
    except csv.Error:
        if strict:
            raise TableError(f"row {number + 1} has a cell that is too long; look for a stray quote") from None


def _find_header(records: Iterable[list[str]], names: Mapping[str, str], required: Sequence[str]) -> tuple[int, int]:
    """How many known headings the best of the first rows has, and which row that is."""
    best = (0, 0)
    for at, record in enumerate(islice(records, _TITLE_ROWS)):
        found = {names[key] for cell in record[:MAX_COLUMNS] if (key := _key(cell)) in names}
        if found.issuperset(required) and len(found) > best[0]:
            best = (len(found), at)
    return best


def _header(record: list[str], number: int, names: Mapping[str, str]) -> dict[int, str]:
    header: dict[int, str] = {}
    for at, cell in enumerate(record):
        if name := names.get(_key(cell)):
            if name in header.values():
                raise TableError(f"row {number} has two columns that mean {name}; remove or rename one")
            header[at] = name
    return header


def _rows(records: list[list[str]], start: int, header: Mapping[int, str], is_text: bool) -> Iterator[Row]:
    headings = [_trim(cell) for cell in records[start]]
    for number, record in enumerate(records[start + 1 :], start + 2):
        cells = [_trim(cell) for cell in record]
        if is_text and any(cells[len(headings) :]):
            raise TableError(f"row {number} has more cells than the header; put quotes round a cell with a separator")
        known = {name: cells[at] for at, name in header.items() if at < len(cells) and cells[at]}
        if known and cells != headings:
            yield Row(number, known)


def read_table(file: BinaryIO, columns: Columns, required: Sequence[str] = (), encoding: str | None = None) -> Table:
    """The header is the row with the most of these columns, in whichever sheet or by whichever separator."""
    data, guessed = file.read(MAX_BYTES + 1), None
    if len(data) > MAX_BYTES:
        raise TableError(f"it is over the limit of {MAX_BYTES // 2**20} MiB; split it")
    if data.startswith(_OLD_EXCEL):
        raise TableError("it is an old or password-protected Excel file; save it as xlsx or CSV")
    names = {_key(heading): name for name, others in columns.items() for heading in (name, *others)}
    if is_text := not data.startswith(b"PK\x03\x04"):
        try:
            text, guessed = decode_text(data, encoding)
        except ValueError as error:
            raise TableError(str(error)) from None
        separator = max(_SEPARATORS, key=lambda each: _find_header(_records(text, each, False), names, required)[0])
        # A quote that is never closed would swallow the rows after it. This last row shows whether one did.
        records = list(islice(_records(f"{text}\n\0", separator, True), MAX_ROWS + 2))
        if records.pop() != ["\0"] and len(records) <= MAX_ROWS:
            raise TableError(f"row {len(records) + 1} opens a quote that is never closed")
    else:
        records = max(_sheets(data), key=lambda sheet: _find_header(sheet, names, required)[0], default=[])
    if len(records) > MAX_ROWS:
        raise TableError(f"it has over {MAX_ROWS} rows; split it")
    count, start = _find_header(records, names, required)
    if not count:
        wanted = " and ".join(required) or "any of " + ", ".join(columns)
        raise TableError(f"no header row names the column {wanted}; add one above the data")
    header = _header(records[start], start + 1, names)
    ignored = tuple(_trim(cell) for at, cell in enumerate(records[start]) if at not in header and _trim(cell))
    return Table(tuple(header.values()), tuple(_rows(records, start, header, is_text)), ignored, guessed)
