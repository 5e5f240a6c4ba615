"""Folders of numbered frames. It imports nothing slow, since napari asks it of every folder."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

_DATE = r"\d{4}[-._]\d\d[-._]\d\d|\d\d[-.]\d\d[-.](?:19|20)\d\d"
_CLOCK = r"[012]?\d[-.:_h][0-5]\d[-.:_m][0-5]\d(?:[.,]\d+)?(?: ?[AaPp][Mm]\b)?"
_DECIMAL = r"[-+−]?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?"
#: The ways to find the numbers in a name, in the order in which they are tried. The last always serves.
_READINGS = rf"((?:{_DATE}|{_CLOCK})(?!\d)|{_DECIMAL})", f"({_DECIMAL})", r"(\d+)"
_DAY = 86400


class Frames(NamedTuple):
    files: list[Path]
    numbers: list[float]  # what each is ordered by; none where several numbers share that


def sequences(folder: Path) -> dict[str, Frames]:
    """Each series of files whose names differ in their numbers alone, in order, under a name such as "shot #.tif"."""
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.startswith(".")]
    return {name: frames for name, frames in _series(files, _READINGS).items() if len(frames.files) > 1}


def _series(files: list[Path], readings: Sequence[str]) -> dict[str, Frames]:
    alike: dict[tuple[str, ...], dict[Path, list[str]]] = defaultdict(dict)
    for file in files:
        # Bruker numbers its endings. In WSxM's, a number names the channel.
        ending = "" if file.suffix[1:].isdigit() else file.suffix
        parts = re.split(readings[0], file.name.removesuffix(ending))
        if len(parts) > 1:
            alike[*parts[:-1:2], parts[-1] + ending.lower()][file] = parts[1::2]
    found: dict[str, Frames] = {}
    for words, members in alike.items():
        texts = list(zip(*members.values(), strict=True))
        values = [numbers for pair in zip(words, texts, strict=False) if (numbers := _values(*pair)) is not None]
        if len(values) < len(texts):
            found |= _series(list(members), readings[1:])
            continue
        for marks, frames in _by_channel(list(members), texts, values).items():
            found["".join(word + mark for word, mark in zip(words, (*marks, ""), strict=True))] = frames
    return found


def _values(before: str, texts: Sequence[str]) -> list[float] | None:
    """What one place in the names counts. None if it is several numbers after all."""
    if all(re.fullmatch(_DATE, text) for text in texts):
        return _days(texts)
    if all(re.fullmatch(_CLOCK, text) for text in texts):
        return _seconds(texts)
    if not all(re.fullmatch(_DECIMAL, text) for text in texts):
        return None
    values = [float(text.replace(",", ".").replace("−", "-")) for text in texts]
    if all(text[0] == "-" for text in texts) and not before.endswith(("_", "=", "-", " ")):  # a hyphen
        values = [-value for value in values]
    after_point = {int(match[1]) for text in texts if (match := re.search(r"[.,](\d+)$", text))}
    return None if len(after_point) > 2 and _counts(after_point) and not _is_steady(values) else values


def _days(texts: Sequence[str]) -> list[float] | None:
    dates = [[int(part) for part in re.split(r"\D", text)] for text in texts]
    # The year first, or the day, or as in America the month.
    for year, month, day in ((0, 1, 2),) if dates[0][0] > 31 else ((2, 1, 0), (2, 0, 1)):
        try:
            return [date(parts[year], parts[month], parts[day]).toordinal() for parts in dates]
        except ValueError:
            continue
    return None


def _seconds(texts: Sequence[str]) -> list[float] | None:
    times, last = [], set()
    for text in texts:
        hours, minutes, rest = re.split(r"[-.:_hm]", text, maxsplit=2)
        half = rest[-2:].lower() if rest[-1].isalpha() else ""
        hour = int(hours) % 12 + (12 if half == "pm" else 0) if half else int(hours)
        times.append(3600 * hour + 60 * int(minutes) + float(rest.rstrip(" AaPpMm").replace(",", ".")))
        last.add(int(rest[:2]))
    is_counter = _counts(last) and min(last) < 2 and max(last) < 59 and 1 < len(last) < len(set(times))
    return None if is_counter else times


def _counts(numbers: set[int] | set[float]) -> bool:
    return max(numbers) - min(numbers) + 1 == len(numbers) and all(number % 1 == 0 for number in numbers)


def _is_steady(values: Sequence[float]) -> bool:
    """Whether they go on with no long leap."""
    steps = [b - a for a, b in pairwise(sorted(set(values)))]
    return (
        len(set(values)) == len(values) and max(steps, default=0) < 3.5 * median(steps or [1]) and not _repeats(values)
    )


def _repeats(values: Sequence[float]) -> bool:
    """As 1.1, 1.2, 1.3, 2.1, 2.2, 2.3 do."""
    fractions = {round(value % 1, 9) for value in values}
    return 0 not in fractions and len(fractions) <= len(values) / 2


def _by_channel(
    files: list[Path], texts: list[tuple[str, ...]], values: list[list[float]]
) -> dict[tuple[str, ...], Frames]:
    """In "ch2_007" one number counts the frames, and the other names a channel. Otherwise all count together."""
    distinct = [len(set(place)) for place in values]
    # One that counts the files off outranks a temperature or a time beside it.
    frame = max(
        reversed(range(len(values))),
        key=lambda i: (distinct[i] == len(files) and _counts(set(values[i])), distinct[i]),
    )
    groups: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index in range(len(files)):
        groups[tuple("#" if i == frame else place[index] for i, place in enumerate(texts))].append(index)
    is_date = any(distinct[i] > 1 and re.fullmatch(_DATE, place[0]) for i, place in enumerate(texts))
    is_grid = all(len(group) >= max(0.9 * distinct[frame] - 1, 2) for group in groups.values())
    counted = _past_midnight(values[frame]) if re.fullmatch(_CLOCK, texts[frame][0]) else values[frame]
    if is_grid and not is_date:
        return {marks: _ordered(files, group, [counted]) for marks, group in groups.items()}
    is_counter = distinct[frame] == len(files) and _counts(set(counted))
    return {("#",) * len(values): _ordered(files, range(len(files)), [counted] if is_counter else values)}


def _past_midnight(times: list[float]) -> list[float]:
    """A series that seems to pause for over half a day began after that pause."""
    start = max(pairwise(sorted(times)), key=lambda pair: pair[1] - pair[0], default=(0, 0))
    return [time + _DAY if time < start[1] else time for time in times] if start[1] - start[0] > _DAY / 2 else times


def _ordered(files: list[Path], indices: Sequence[int], values: list[list[float]]) -> Frames:
    indices = sorted(indices, key=lambda index: [place[index] for place in values])
    return Frames([files[i] for i in indices], [values[0][i] for i in indices] if len(values) == 1 else [])


def unevenness(pattern: str, numbers: list[float]) -> tuple[str, ...]:
    """A sentence, unless the frames' numbers rise evenly, to within a clock's rounding."""
    steps = [b - a for a, b in pairwise(numbers)]
    if not steps or max(steps) < 1.5 * min(steps):
        return ()
    if min(steps) == 1 and all(number % 1 == 0 for number in numbers):
        fault = f"{sum(steps) - len(steps):.0f} numbers are missing from {pattern}"
    else:
        fault = f"The numbers in {pattern} rise unevenly"
    return (f"{fault}: the frames are taken as evenly spaced.",)
