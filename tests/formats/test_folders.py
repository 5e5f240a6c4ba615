import numpy as np
import pytest
import tifffile
from files import write_sxm

import napari_crystal_sst as sst
from napari_crystal_sst.formats._sequences import sequences

IN_ORDER = {
    "counted": [f"shot-{k}" for k in range(8, 13)],
    "decimal": [f"anneal_{t}s" for t in (0.0, 0.25, 0.5, 0.75, 1.0, 1.25)],
    "tenths": [f"t={k / 10}" for k in range(25)],
    "tenths with a gap": [f"t={k / 10}" for k in range(25) if k != 7],
    "decimal at times": ["t0.5", "t1", "t1.5", "t2", "t10"],
    "decimal comma": ["t0,25", "t0,5", "t0,75", "t1", "t1,25"],
    "signed": [f"focus_{z}nm" for z in (-20, -10, 0, 10, 20)],
    "signed after a letter": ["T-10C", "T-5C", "T0C", "T+5C", "T10C"],
    "all negative": ["z_-3", "z_-2", "z_-1"],
    "exponents": ["dose_5e-05", "dose_0.0001", "dose_0.0002"],
    "clock": [f"HAADF 14.{m}.{s:02}" for m in (10, 11, 12) for s in (0, 20, 40)],
    "clock with dashes": [f"2024-01-05_14-{m}-{s:02}" for m in (10, 11, 12) for s in (0, 21, 40)],
    "clock in letters": [f"14h{m}m{s:02}s" for m in (10, 11) for s in (0, 30)],
    "clock of hours and minutes": [f"at {h}.{m:02}" for h in (9, 10, 11) for m in (0, 20, 40)],
    "clock with underscores": [f"at {h}_{m:02}_00" for h in (9, 10, 11) for m in (0, 20, 40)],
    "over midnight": ["23.59.20", "23.59.40", "00.00.00", "00.00.20"],
    "over noon": ["at 11.59.40 AM", "at 12.00.00 PM", "at 1.00.20 PM"],
    "days": ["30.01.2024 09.00.00", "30.01.2024 17.00.00", "02.02.2024 09.00.00", "02.02.2024 17.00.00"],
    "a counter beside a temperature": [f"{500 - 10 * (k // 2)}K_{k:03}" for k in range(6)],
    "a counter after a point": [f"img_1.{k}" for k in range(1, 13)],
}


@pytest.mark.parametrize("names", IN_ORDER.values(), ids=IN_ORDER)
def test_frames_are_in_the_order_that_their_names_mean(tmp_path, names):
    for name in names:
        (tmp_path / f"{name}.tif").touch()
    assert [[file.stem for file in frames.files] for frames in sequences(tmp_path).values()] == [names]


@pytest.mark.parametrize("name", ["ch{c}_{k:03}", "ch{c}.{k:03}", "{k}-{c}", "{c}_{k}", "run 01_0{c}_{k:02}"])
def test_a_second_number_may_name_a_channel(tmp_path, name):
    series = [[name.format(c=c, k=k) for k in range(1, 6)] for c in (1, 2)]
    for stem in (*series[0], *series[1]):
        (tmp_path / f"{stem}.tif").touch()
    assert sorted([file.stem for file in frames.files] for frames in sequences(tmp_path).values()) == series


def test_uneven_times_are_said_and_other_files_are_passed_over(tmp_path):
    for time in (0.5, 1, 1.5, 4):
        tifffile.imwrite(tmp_path / f"{time}s.tif", np.full((8, 8), time))
    for name in ("journal.txt", ".DS_Store", "._1s.tif", "Thumbs.db"):
        (tmp_path / name).write_text("Monday")
    with pytest.warns(UserWarning, match="unevenly"):
        assert sst.read_micrographs(tmp_path)[0].data[:, 0, 0].tolist() == [0.5, 1, 1.5, 4]


def test_channels_are_matched_by_their_whole_name(tmp_path):
    random = np.random.default_rng(0)
    for k in range(4):
        levels = {"Z": 100, "Levelled Z": 0} if k % 2 else {"Levelled Z": 0, "Z": 100}
        write_sxm(tmp_path / f"{k}.sxm", {name: random.normal(mean, 1, (32, 32)) for name, mean in levels.items()})
    means = {movie.name.split("sxm ")[1]: movie.data.mean((1, 2)) for movie in sst.read_micrographs(tmp_path)}
    np.testing.assert_allclose([means["Z forward"], means["Levelled Z forward"]], [[100] * 4, [0] * 4], atol=1)
    write_sxm(tmp_path / "4.sxm", {"Current": np.ones((32, 32))})
    with pytest.raises(sst.InputError, match=r"4\.sxm does not"):
        sst.read_micrographs(tmp_path)
