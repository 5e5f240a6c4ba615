import gzip

import ase.io
import gsd.hoomd
import numpy as np
import pandas as pd
import pytest
from ase import Atoms
from ase.build import bulk

import napari_crystal_sst as sst
from napari_crystal_sst.formats.points._read import holds_points

CELL, ORIGIN = np.array([(10, 0, 0), (-2, 11, 0), (3, -1.5, 12.0)]), np.array([-4, 5, 0.5])
FRACTIONS = np.random.default_rng(0).random((40, 3))
XYZ = FRACTIONS @ CELL + ORIGIN
TILTED = "xy xz yz pp pp fs\n-6 9 -2\n3.5 16 3\n0.5 12.5 -1.5"
GENERAL = "abc origin pp pp fs\n" + "\n".join(" ".join(map(str, row)) for row in np.c_[CELL, ORIGIN])


def xyz_of(values):
    return np.asarray(values)[..., ::-1] * [1, -1, 1][: np.shape(values)[-1]]


def rows(values, between=" "):
    return "".join(between.join(map(str, row)) + "\n" for row in np.asarray(values).tolist())


def dump(box=TILTED, names="id x y z", values=XYZ):
    body = rows(np.c_[np.arange(len(values))[::-1], values])
    return (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(values)}\nITEM: BOX BOUNDS {box}\nITEM: ATOMS {names}\n{body}"
    )


def read(folder, name, text, **options):
    raw = text.encode() if isinstance(text, str) else text
    (folder / name).write_bytes(gzip.compress(raw) if name.endswith(".gz") else raw)
    assert holds_points(folder / name)
    return sst.read_points(folder / name, **options)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.dump", dump()),
        ("dump.melt.gz", dump(GENERAL).replace("\n", "\r\n")),
        ("a.lammpstrj", dump(names="id zs xs ys", values=FRACTIONS[:, [2, 0, 1]])),
        ("a.txt", dump(GENERAL, "id xsu ysu zsu", FRACTIONS)),
        ("a.dump", "ITEM: UNITS\nmetal\n" + dump(names="id xu yu zu")),
    ],
)
def test_dumps_in_every_form(name, text, tmp_path):
    cloud = read(tmp_path, name, text)
    assert xyz_of(cloud.places) == pytest.approx(XYZ) and xyz_of(cloud.cell) == pytest.approx(CELL)
    assert xyz_of(cloud.origin) == pytest.approx(ORIGIN) and cloud.periodic == (True, True, False)
    assert list(cloud.columns["id"]) == list(range(40))[::-1] and cloud.unit == "Å" * ("UNITS" in text)


@pytest.mark.filterwarnings("ignore:.*data file does not say")
@pytest.mark.parametrize(("name", "kind"), [("a.xyz", "extxyz"), ("data.a", "lammps-data"), ("a.xyz.gz", "xyz")])
def test_what_ase_writes(name, kind, tmp_path):
    ase.io.write(tmp_path / name, Atoms("Cu20Au20", XYZ, cell=CELL, pbc=True), format=kind)
    cloud = sst.read_points(tmp_path / name)
    assert xyz_of(cloud.places) == pytest.approx(XYZ, abs=1e-6)
    assert cloud.cell is None if kind == "xyz" else xyz_of(cloud.cell) == pytest.approx(CELL)
    assert cloud.columns["type" if "data" in name else "species"].nunique() == 2


def test_a_cif_s_unit_cell_is_a_crystal(tmp_path):
    ase.io.write(tmp_path / "a.cif", bulk("Mg"))
    lattice = sst.analyze_points(sst.read_points(tmp_path / "a.cif")).lattice
    assert (lattice.kind, lattice.a, lattice.c) == (
        "hcp",
        pytest.approx(3.21, rel=1e-3),
        pytest.approx(5.213, rel=2e-3),
    )


def trajectory(folder, kind):
    frames = [XYZ + n for n in range(3)]
    if kind == "gsd":
        with gsd.hoomd.open(folder / "a.gsd", "w") as file:
            for places in frames:
                frame = gsd.hoomd.Frame()
                frame.particles.N, frame.particles.position, frame.configuration.box = (
                    40,
                    places,
                    (10, 11, 12, -2 / 11, 0.25, -0.125),
                )
                file.append(frame)
    elif kind == "csv":
        pd.concat(pd.DataFrame(own, columns=[*"xyz"]).assign(frame=5 * n) for n, own in enumerate(frames)).to_csv(
            folder / "a.csv"
        )
    else:
        texts = (
            dump(values=own) if kind == "dump" else "40\nT = hot\n" + rows([["B1", *row] for row in own.tolist()])
            for own in frames
        )
        (folder / f"a.{kind}").write_text("".join(texts))
    return folder / f"a.{kind}"


@pytest.mark.parametrize("kind", ["dump", "xyz", "gsd", "csv"])
def test_a_frame_of_a_trajectory_is_picked(kind, tmp_path):
    path = trajectory(tmp_path, kind)
    with pytest.warns(UserWarning, match="holds 3 frames"):
        assert xyz_of(sst.read_points(path).places) == pytest.approx(XYZ, abs=1e-5)
    for frame in (1, -1, -2):
        cloud = sst.read_points(path, frame)
        assert xyz_of(cloud.places) == pytest.approx(XYZ + frame % 3, abs=1e-5) and (cloud.frame, cloud.frames) == (
            frame % 3,
            3,
        )
    assert kind != "gsd" or xyz_of(cloud.cell) == pytest.approx(CELL, abs=1e-5)
    with pytest.raises(sst.InputError, match=r"no frame 3.*3 frames"):
        sst.read_points(path, 3)


SHUFFLED = np.c_[XYZ[:, 2], np.arange(40), XYZ[:, :2]]


@pytest.mark.parametrize(
    "text",
    [
        "Z,id,X,Y\n" + rows(SHUFFLED, ","),
        "Run 3, tracked\n\nz [µm];n;x [µm];y [µm];;\n"
        + rows(SHUFFLED, ";").replace(".", ",").replace("\n", ";;\n")
        + ";;;;;\n",
        "# position.z id position.x position.y\n" + rows(SHUFFLED),
        ('"x_nm"\t"y_nm"\t"z_nm"\r\n' + rows(XYZ, "\t")).encode("utf-16"),
        "x,y,z\nnm,nm,nm\n" + rows(XYZ, ","),
        "index,axis-0,axis-1,axis-2\n" + rows(np.c_[np.arange(40), XYZ[:, ::-1] * (1, -1, 1)], ","),
    ],
)
def test_columns_are_found_by_name(text, tmp_path):
    assert xyz_of(read(tmp_path, "a.csv", text).places) == pytest.approx(XYZ)


def test_bare_columns_are_taken_for_x_and_y_with_a_warning_and_a_grid_is_an_image(tmp_path):
    with pytest.warns(UserWarning, match="taken for x, y"):
        assert xyz_of(read(tmp_path, "a.txt.gz", rows(XYZ[:, :2])).places) == pytest.approx(XYZ[:, :2])
    np.savetxt(tmp_path / "b.xyz", np.c_[np.mgrid[:30, :30].reshape(2, -1).T, np.random.default_rng(0).random(900)])
    assert not holds_points(tmp_path / "b.xyz")


@pytest.mark.parametrize(
    ("name", "raw", "words"),
    [
        ("a.dump", dump()[:-200], "truncated.*40 atoms"),
        ("a.dump", dump()[:-30], "truncated"),
        ("a.dump", dump()[:40], "truncated"),
        ("a.dump.gz", gzip.compress(dump().encode())[:-90], "truncated"),
        ("a.xyz", "50\n\n" + rows(XYZ), "truncated.*50 atoms"),
        ("a.gsd", b"\xdf\x65\xdf\x65" * 9, "truncated"),
        ("a.data", "\n50 atoms\n0 1 xlo xhi\n\nAtoms\n\n1 1 0 0 0\n", "fewer atoms"),
        ("a.csv", "x,y,z\n" + rows(XYZ, ",")[:-25], "last row"),
        ("a.csv", "x,y,z\n" + rows(XYZ, ",") + "1,nan,3\n", "Point 41.*its y"),
        ("a.csv", "x,y,z\n" + rows(XYZ, ",") + "1,2,3,4\n", "number of values"),
        ("a.csv", "x [nm],y [nm],z [µm]\n" + rows(XYZ, ","), "different units"),
        ("a.csv", "mass,size,speed\n" + rows(XYZ, ","), "name the places"),
        ("a.csv", "", "no points"),
    ],
    ids=lambda value: value if len(value) < 24 else "",
)
def test_a_bad_file_is_refused_by_name_with_its_cause(name, raw, words, tmp_path):
    (tmp_path / name).write_bytes(raw.encode() if isinstance(raw, str) else raw)
    with pytest.raises(sst.InputError, match=f"{name}: .*{words}"):
        sst.read_points(tmp_path / name)


def test_the_whole_frames_of_a_cut_trajectory_are_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="cut short after 2 whole frames"):
        assert read(tmp_path, "a.dump", (3 * dump())[:-300], frame=-1).frame == 1
