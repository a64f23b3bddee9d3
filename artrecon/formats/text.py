"""Lists of numbers in text files, as people and spreadsheets write them."""

import re
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from artrecon.arrays import Array
from artrecon.errors import InputError
from artrecon.formats.sources import decoding

_MOST_BYTES = 2**28
_MARKS = {"\ufeff".encode(f"utf-{n}-{end}"): f"utf-{n}" for n in (32, 16) for end in ("le", "be")}
_COMMENT = re.compile(r"#|(?:^|(?<=\s))%|//|!")
_UNIT = re.compile(r"°|(?<![a-z])(?:deg(?:ree)?s?|m?rad(?:ian)?s?)(?![a-z])", re.IGNORECASE)
_LABEL = re.compile(r"^[^\d:=]*[:=](?=(?:[\s\[({,;]*[-+.\d]+[eE]?){3})(?=.*\d[\s,;]+[-+.]?\d.*\d)")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)"
_NUMBERS = re.compile(rf"[\s,;|]*{_NUMBER}(?:[\s,;|]+{_NUMBER})*[\s,;|]*", re.IGNORECASE)
_SIGNS = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("\"'[](){}\x1a\ufeff\u200b", " "))
_ARRAY = re.compile(r"(np\.|numpy\.)?array(?=\()")
_BRACKETED = re.compile(r"([\d\s.\"]*[,;\t])?[\s\"]*(\([\d.,]+\)|[\d.,]*\d-)[\s\"]*")
"""How accountants write a negative number, alone or after an index."""
_PANDAS_HEADING = re.compile(r'"?"?([,;\t])"?0"?(\1"?\d+"?)*')
"""Over an index and unnamed columns."""
_ANGLE_WORD = re.compile(r"angle|theta|tilt|omega|rot|θ", re.IGNORECASE)


class Numbers(NamedTuple):
    """The values in a text file, and the angle unit if it names exactly one."""

    values: Array
    unit: str | None


def decode(data: bytes) -> str:
    """Decode by the byte-order mark; without one, as UTF-16, UTF-8 or Windows text."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) // 4:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _without_labels(lines: list[str]) -> list[str]:
    """The numbers of a table that has a column of names, such as of files."""
    words = [re.split(r"[;\s]+" if re.search(r"[;\s]", line) else ",", line) for line in lines]
    numbers = [[word for word in row if _NUMBERS.fullmatch(word)] for row in words]
    first = next((place for place, row in enumerate(numbers) if row), len(lines))
    shapes = {
        (len(row), len(all_)) for row, all_ in zip(numbers[first:], words[first:], strict=True)
    }
    if len(lines) - first < 3 or len(shapes) > 1:
        return []
    return [" ".join(row) for row in numbers[first:]]


def _split(path: Path, text: str) -> tuple[str, list[str], set[str]]:
    """Separate the last heading, the lines of numbers, and the units named before or in them."""
    before = list[str]()
    lines = list[str]()
    units = set()
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text))
    for number, whole in enumerate(text.splitlines(), 1):
        line = _COMMENT.split(whole, maxsplit=1)[0]
        # "Converted from radians" does not say what the numbers are in.
        units |= set(_UNIT.findall(line if lines else re.sub(r"(?i)\bfrom \w+", "", whole)))
        bare = _LABEL.sub("", _UNIT.sub("", _ARRAY.sub("", line))).translate(_SIGNS).strip()
        if not lines and _PANDAS_HEADING.fullmatch(line) and "\n" in text.strip():
            before.append(line)
        elif _NUMBERS.fullmatch(bare) and not _BRACKETED.fullmatch(line):
            lines.append(bare)
        elif bare.strip(",;| \t") and (lines or _BRACKETED.fullmatch(line)):
            raise InputError(
                f"{path}, line {number}: '{whole.strip()[:40]}' is not a plain number. Correct it,"
                " or start the line with # to make it a comment."
            )
        elif bare.strip(",;| \t"):
            before.append(line.strip())
    names = {unit.lower()[:3].replace("°", "deg") for unit in units}
    return ("".join(before[-1:]), lines, names) if lines else ("", _without_labels(before), names)


def _counts_up(values: list[float]) -> bool:
    return values[0] in (0, 1) and values == [values[0] + k for k in range(len(values))]


def _is_even(values: Any) -> bool:
    steps = np.diff(values)
    return bool(steps[0]) and bool(np.allclose(steps, steps[0]))


def _has_decimal_commas(path: Path, heading: str, lines: list[str]) -> bool:
    """Whether a comma between digits is a decimal mark rather than a separator."""
    words = [word.strip(",") for line in lines for word in re.split(r"[\s;|]+", line)]
    words = [word for word in words if word]
    pairs = [word.split(",") for word in words if "," in word]
    if not pairs or any("." in word for word in words):
        return False
    if not all(len(pair) == 2 and re.fullmatch(r"\d+([eE][-+]?\d+)?", pair[1]) for pair in pairs):
        return False
    one_each = len(words) == len(lines) == len(pairs)
    if one_each and re.fullmatch(r"[^,]*,[^\s,][^,]*", heading):
        return False  # the heading names two columns
    unclear = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", ",".join(pair)) for pair in pairs)
    unclear = unclear and not any(";" in line for line in lines)
    if one_each and len(pairs) > 1 and not any(re.match(r"0\d|\d+[eE]", pair[1]) for pair in pairs):
        first, second = np.array(pairs, float).T
        if _counts_up(first.tolist()) and np.ptp(second):
            # An index and a value, if only that reading goes in even steps.
            if _is_even(second) and not _is_even([float(".".join(pair)) for pair in pairs]):
                return False
            unclear = True
    if unclear:
        raise InputError(
            f"{path}: the comma in '{','.join(pairs[-1])}' could be a decimal mark or a separator."
            " Write one plain number per line, with a decimal point."
        )
    return True


def _one_column(path: Path, heading: str, rows: list[list[float]]) -> list[float]:
    flat = [value for row in rows for value in row]
    widths = {len(row) for row in rows}
    if len(rows) == 1 or widths == {1}:
        return flat
    if len(widths) == 1:
        names = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", heading) else r"\s+", heading.strip())
        named = [place for place, name in enumerate(names) if _ANGLE_WORD.search(name)]
        if len(names) == len(rows[0]) and len(named) == 1:
            return [row[named[0]] for row in rows]
        last = np.array([row[-1] for row in rows])
        steps = np.diff(last)
        span = np.ptp(last)
        # Without a heading, 0, 1, 2, … might as well be the angles, beside some other reading.
        plausible: Any = len(names) == 2 or (steps > 0).all() or (steps < 0).all()
        plausible = plausible or (len(rows) > 8 and span > 1.5 and last.min() < span / 10)
        if widths == {2} and plausible and _counts_up([row[0] for row in rows]):
            return [row[1] for row in rows]
    if max(widths) > 2 and ((np.diff(flat) > 0).all() or (np.diff(flat) < 0).all()):
        return flat  # one ordered list, wrapped over several lines
    raise InputError(
        f"{path} has up to {max(widths)} numbers on each of {len(rows)} lines, so it is not clear"
        " which to use. Keep one column, or one line, without thousands separators."
    )


def _lines_in(path: Path) -> tuple[str, list[str], set[str]]:
    with decoding(path, "text"):
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(f"{path} is too large to be a list of numbers; save it as NPY.")
        heading, lines, units = _split(path, decode(path.read_bytes()))
    if not lines:
        raise InputError(f"{path} holds no numbers; write one per line, or all on one line.")
    return heading, lines, units


def _rows(lines: list[str], decimal_commas: bool) -> list[list[float]]:
    lines = [re.sub(r"(?<=\d),(?=\d)", ".", line) for line in lines] if decimal_commas else lines
    return [
        [float(word.lower().replace("d", "e")) for word in re.split(r"[\s,;|]+", line) if word]
        for line in lines
    ]


def read_numbers(path: Path) -> Numbers:
    """Read one column or one line of numbers, past any title, heading and comments."""
    heading, lines, units = _lines_in(path)
    rows = _rows(lines, _has_decimal_commas(path, heading, lines))
    unit = {"mra": "mrad"}.get(min(units), min(units)) if len(units) == 1 else None
    return Numbers(np.array(_one_column(path, heading, rows)), unit)


def read_table(path: Path) -> Array:
    """Read a matrix with one row on each line, past any heading and pandas' index."""
    heading, lines, _ = _lines_in(path)
    spaced = any(re.search(r"\d[\s;|]+[-+.\d]", line) for line in lines)
    rows = _rows(lines, spaced and _has_decimal_commas(path, "", lines))
    if len(widths := {len(row) for row in rows}) > 1:
        raise InputError(
            f"The lines of {path} have {min(widths)} to {max(widths)} numbers. A matrix needs as"
            " many on each, with a 0 in every empty cell."
        )
    has_index = re.match(r'"?"?[,;\t]', heading) and _counts_up([row[0] for row in rows])
    cells = [cell.strip('"') for cell in re.split(r"[,;\t ]+", heading) if cell]
    numbers = sum(bool(_NUMBERS.fullmatch(cell)) for cell in cells)
    if not has_index and numbers and numbers >= max(len(rows[0]) - 1, len(cells) / 2):
        raise InputError(
            f"{path}: '{heading[:40]}' is neither a heading nor a row of plain numbers. Correct it,"
            " or start the line with # to make it a comment."
        )
    if match := re.search(
        r"(?m)(?:^|[,;\t])[ \"]*(\([\d.,]*\d\))[ \"]*(?:[,;\t\r]|$)", decode(path.read_bytes())
    ):
        raise InputError(f"{path}: write {match[1]} with a minus sign, or without its brackets.")
    return np.array(rows)[:, bool(has_index) :]
