"""Folders of numbered frames. It imports nothing slow, since napari asks it of every folder."""

import re
from collections import defaultdict
from pathlib import Path


def sequences(folder: Path) -> dict[str, dict[tuple[int, ...], Path]]:
    """Each series of files whose names differ in their numbers alone, in order, under a name such as "shot #.tif"."""
    alike: dict[tuple[str, ...], dict[tuple[int, ...], Path]] = defaultdict(dict)
    for file in sorted(folder.iterdir()):
        ending = "" if file.suffix[1:].isdigit() else file.suffix  # Bruker numbers its endings
        parts = re.split(r"(\d+)", file.name.removesuffix(ending))
        if file.is_file() and not file.name.startswith(".") and len(parts) > 1:
            alike[*parts[:-1:2], parts[-1] + ending.lower()][tuple(map(int, parts[1::2]))] = file
    found = {}
    for words, files in alike.items():
        for fixed, members in _by_channel(dict(sorted(files.items()))).items():
            if len(members) > 1:
                found["".join(word + number for word, number in zip(words, (*fixed, ""), strict=True))] = members
    return found


def _by_channel(files: dict[tuple[int, ...], Path]) -> dict[tuple[str, ...], dict[tuple[int, ...], Path]]:
    """In "ch2_007" one number counts frames and the other channels. In a time of day, all count together."""
    counts = [len(set(place)) for place in zip(*files, strict=True)]
    frame = max(reversed(range(len(counts))), key=counts.__getitem__)
    groups: dict[tuple[str, ...], dict[tuple[int, ...], Path]] = defaultdict(dict)
    for numbers, file in files.items():
        groups[tuple("#" if i == frame else str(number) for i, number in enumerate(numbers))][numbers[frame],] = file
    is_grid = all(len(group) >= 0.9 * counts[frame] - 1 and len(group) > 1 for group in groups.values())
    return groups if is_grid else {("#",) * len(counts): files}
