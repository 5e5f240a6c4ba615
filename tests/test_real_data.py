"""Other people's micrographs and instrument files. The expected values are model-labelled, or are the paper's."""

import shutil

import numpy as np
import pytest
import scipy.io
from truth import gap

import napari_crystal_sst as sst


def analysed(data, name, **options):
    return sst.analyze(sst.read_micrographs(data / "micrographs" / name)[0], **options)


def large_grains(found):
    return (found.grain_table["area"] > 0.02 * found.grains.size).sum()


@pytest.mark.parametrize(
    ("name", "kind", "grains", "isolated"),
    [
        ("GB2.jpg", "hexagonal", 2, (0, 0)),
        ("GB3.jpg", "hexagonal", 2, (2, 2)),
        ("GB6.gif", "hexagonal", 3, (0, 0)),
        ("GB8.png", "hexagonal", 1, (3, 0)),
        ("GB13.jpg", "centered_rectangular", 3, (0, 0)),
        ("Fe_bcc100_grain_boundary.npy", "square", 2, (0, 0)),
        ("Si110_dumbbells.tif", "centered_rectangular", 1, (0, 0)),
        ("16_STOimage.emi", "square", 1, (0, 0)),
        ("oxide_interface_survey.dm3", "rectangular", 1, (0, 0)),
    ],
)
def test_lattice_grains_and_isolated_defects(data, name, kind, grains, isolated):
    found = analysed(data, name)
    kinds = found.defects.query("not on_boundary and confidence > 0.7")["kind"]
    assert (found.lattice.kind, large_grains(found)) == (kind, grains)
    assert ((kinds == "dislocation").sum(), (kinds == "vacancy").sum()) == isolated


@pytest.mark.parametrize("seed", range(5))
def test_the_aluminium_boundary_keeps_its_three_grains_under_heavy_noise(data, seed):
    image = sst.read_micrographs(data / "micrographs/GB13.jpg")[0].data
    assert large_grains(sst.analyze(image / image.max() + np.random.default_rng(seed).normal(size=image.shape))) == 3


def test_a_small_angle_boundary_shows_in_angle_and_bd(data):
    found = analysed(data, "GB5.png")
    assert gap(found.angle[[200, 310], 256], np.array([58.5, 1.5]), 60).max() < 0.7
    assert found.bd[240:270].max(0).mean() > found.bd[85:115].max(0).mean() + 0.04


def test_liquid_a_scale_bar_and_a_second_lattice_are_left_out(data):
    assert list(analysed(data, "melt3.jpg").grains[[160, 480, 300, 450], [160, 700, 350, 950]] > 0) == [0, 0, 1, 1]
    assert np.isnan(analysed(data, "PZT_domains_strainpp.jpg").angle[450:480, 35:150]).all()
    hexagonal, square = (analysed(data, "0013786.tif", lattice=kind).grains > 0 for kind in ("auto", "square"))
    assert list(hexagonal[[225, 550, 600], [565, 755, 200]]) == [0, 0, 1]
    assert list(square[[225, 550, 600], [565, 755, 200]]) == [1, 1, 0]


@pytest.mark.parametrize(
    ("name", "shape", "size", "frame_time"),
    [
        ("test_STEM_image.dm3", (68, 68), (0.248538, 0.248538), None),
        ("dmTest_float32_nonSquare_diffPixelSize.dm4", (64, 128), (0.2, 1), None),
        ("fei_example_tem_stack.emd", (2, 3, 3), (0.00817288, 0.00817288), 0.8),
        ("16x16x5_STEM_BF_DF_preview_2.ser", (5, 16, 16), (21.51, 21.51), None),
        ("HAADFscan.mrc", (16, 16), (5.679131, 5.679131), None),
        ("test_loading_image_saved_with_DM.tif", (68, 68), (168.675, 168.675), None),
        ("FEI-Helios-Ebeam-8bits.tif", (471, 512), (3372.4, 3372.4), None),
        ("test-23.dm4", (2, 2, 3), None, None),
    ],
)
def test_instrument_files(data, tmp_path, name, shape, size, frame_time):
    path = shutil.copyfile(data / "formats" / name, tmp_path / f"[a] é {name.upper()}")
    (image,) = sst.read_micrographs(path)
    assert (image.data.shape, image.frame_time) == (shape, frame_time)
    assert image.pixel_size == (size and pytest.approx(size, rel=1e-4))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 10])
    with pytest.raises(sst.InputError, match="truncated"):
        sst.read_micrographs(path)


def test_an_emi_finds_its_series_under_an_awkward_name(data, tmp_path):
    for ending in (".emi", "_1.ser", "_2.ser"):
        shutil.copyfile(data / "formats" / f"16x16x5_STEM_BF_DF_preview{ending}", tmp_path / f"run [3]{ending.upper()}")
    assert [image.name for image in sst.read_micrographs(tmp_path / "run [3].EMI")] == ["run [3] 1", "run [3] 2"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("test-EELS_spectrum.dm3", "spectrum"),
        ("EELS_SI.dm4", "spectrum"),
        ("test_diffraction_pattern.dm3", "diffraction pattern"),
        ("test_fft_packed_complex8.dm4", "complex"),
    ],
)
def test_what_is_no_micrograph_is_refused(data, name, words):
    with pytest.raises(sst.InputError, match=words):
        sst.read_micrographs(data / "formats" / name)


@pytest.mark.parametrize(("name", "cell"), [("ZnO_dDPC.tif", (22.4, 41.3)), ("BSSN_DPC.tif", (61.6, 141.5))])
def test_perfect_oxides_have_their_true_cell_and_no_defect(data, name, cell):
    found = analysed(data, name)
    assert found.lattice.kind == "rectangular"
    assert (found.lattice.a, found.lattice.b) == pytest.approx(cell, rel=0.02)
    assert found.defects.empty


def test_angle_does_not_flip_where_one_family_of_fringes_fades(data):
    angle = analysed(data, "fcc_precipitate.tif").angle
    assert np.nanquantile(gap(angle, 147, 180), 0.99) < 6


@pytest.mark.parametrize(("name", "site"), [("re05.tiff", (647, 571)), ("pts3.jpg", (184, 98))])
def test_the_plainest_vacancy_is_the_strongest(data, name, site):
    vacancies = analysed(data, name).defects.query("kind == 'vacancy'")
    assert tuple(vacancies.iloc[0][["row", "col"]]) == pytest.approx(site, abs=3)


def test_a_particle_ends_at_its_surface(data):
    image = scipy.io.loadmat(data / "micrographs/Pb.mat", simplify_cells=True)["input"]["obs"]
    grains = sst.analyze(image).grains
    assert grains[100:200, 110:240].all()
    assert not grains[:25].any() | grains[-20:].any() | grains[:, :30].any() | grains[:, -20:].any()


@pytest.mark.parametrize(
    ("name", "scanned"),
    [("16_STOimage.emi", True), ("Si110_dumbbells.tif", True), ("GB2.jpg", False), ("GB8.png", False)],
)
def test_only_scanned_images_get_the_scan_warning(data, name, scanned):
    assert any("scan" in warning for warning in analysed(data, name).warnings) == scanned


@pytest.mark.parametrize(
    ("name", "relation"),
    [
        ("WS2Te_boundary.tif", "different"),
        ("MoSe2_mirror_twin.tif", "mirrored"),
        ("PbZrO3_domains.tif", "turned"),
        ("perovskite_interface.tif", "shifted"),
    ],
)
def test_two_motifs_on_one_lattice_are_two_domains(data, name, relation):
    found = analysed(data, name)
    assert found.wall_table["relation"].tolist() == [relation]
    assert found.faults.empty


@pytest.mark.parametrize(
    ("name", "sites"),
    [
        ("16_STOimage.emi", 2),
        ("Si110_dumbbells.tif", 2),
        ("ZnO_dDPC.tif", 4),
        ("GB2.jpg", 1),
        ("GB3.jpg", 1),
        ("GB5.png", 1),
    ],
)
def test_each_cell_has_a_column_on_each_site(data, name, sites):
    found = analysed(data, name)
    cells = found.grain_table["area"].sum() / found.lattice.area
    assert found.sites["atoms"].tolist() == pytest.approx([cells] * sites, rel=0.08)  # glare hides a corner of GB3


def test_the_adatoms_of_silicon_are_bright_though_their_corner_holes_are_deeper(data):
    found = sst.analyze(sst.read_micrographs(data / "formats/nanonis.sxm")[0])
    assert len(found.sites) == 12  # Si(111) 7 × 7
    assert "bright columns" in found.summary()


def test_the_brightest_spots_of_a_doped_monolayer_are_odd(data):
    atoms = analysed(data, "re05.tiff").atoms.query("site == 0")
    is_bright = atoms["intensity"] > 1.4 * atoms["intensity"].median()
    assert is_bright.sum() > 10
    assert (atoms["odd"] != is_bright).sum() <= 2


@pytest.mark.parametrize(
    ("name", "spacings"),
    [
        ("pts3.jpg", [9.7, 9.75]),
        ("fcc_precipitate.tif", [15.5, 18.4]),
        ("0013786.tif", [8.2, 8.75]),
        ("BSSN_DPC.tif", [61.6]),
        ("WS2Te_boundary.tif", [16.4]),
        ("melt3.jpg", [15.4]),
    ],
)
def test_phases(data, name, spacings):
    phases = sst.analyze_phases(sst.read_micrographs(data / "micrographs" / name)[0])
    assert phases.table["a"].tolist() == pytest.approx(spacings, rel=0.02)
