"""The analysis of a volume: one plan, blocks that are measured anywhere and in any order, and then the whole."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._volume import TABLES, VolumeFindings, VolumeResult, find_doubts, plan_of
from napari_crystal_sst.analysis.steps.volume._maps import Referred
from napari_crystal_sst.analysis.steps.volume._tables import VolumeTables
from napari_crystal_sst.core.volume._local import Local, join, measure
from napari_crystal_sst.core.volume._plan import Block, Plan
from napari_crystal_sst.core.volume._structures import KINDS, Crystal
from napari_crystal_sst.core.volume._survey import Survey, survey
from napari_crystal_sst.core.volume._whole import Whole

#: In periods of the first shell: the thinnest stack, and the longest voxel.
_THINNEST, _COARSEST = 4.5, 0.47


def analyze_volume(
    source: VolumeSource, progress: Progress, previous: VolumeResult | None, folder: Path | None
) -> VolumeResult:
    if previous is not None and source.shares(Step.FRAME, previous.source):
        is_same = not source.outdates(previous.source) and source.name == previous.source.name
        return previous if is_same else previous.relisted(source)
    progress(0, "Finding the lattice")
    options, found = source.options, _survey(source)
    window = options.window or round(found.window, 2)
    plan = plan_of(source, found.lattice, window, found.scale)
    local, digest = _measure(source, plan, part_of(progress, 0.1, 0.7), folder)

    progress(0.7, "Finding grains")
    whole = Whole(local, plan, options.misorientation, options.min_grain_size, source.box)
    if not whole.grains.any():
        raise NoLatticeError(
            f"No part of the volume is a crystal of {options.min_grain_size:g} atoms or more: lower the least size "
            "if its grains are tiny, and widen the window if it is very noisy."
        )
    progress(0.8, "Refining")
    referred = Referred(whole, options.reference)
    nodes = referred.node_maps()
    progress(0.9, "Tracing dislocations")
    made = VolumeTables(whole, nodes, source.space)
    doubts = find_doubts(plan, found, referred.usual_strain * (options.reference is None))
    findings = VolumeFindings(referred.lattice, found.lattice, window, found.scale, tuple(doubts))
    result = VolumeResult(source, findings, nodes, {table: table.make(made) for table in TABLES})
    result.digest = digest
    return result


def _survey(source: VolumeSource) -> Survey:
    named = source.options.lattice
    found, radius = survey(source.voxels, source.shape, source.voxel, KINDS if named == "auto" else [named])
    if not radius:
        raise NoLatticeError("The volume shows nothing that repeats: it is blank, or all NaN.")
    radius = Crystal(found.lattice).radius if found else radius
    refusal = InputError if found else NoLatticeError
    if (periods := radius * min(np.multiply(source.shape, source.voxel))) < _THINNEST and radius * max(
        source.shape
    ) > 3 * _THINNEST:
        raise refusal(
            f"The stack is too thin for a lattice in three dimensions: it holds {periods:.1f} periods, and needs "
            f"{_THINNEST:g}. Record more planes, or analyse these as images."
        )
    if radius * max(source.voxel) > _COARSEST:
        raise refusal(
            f"There are too few voxels to a bond: what repeats does so every {1 / radius / max(source.voxel):.1f} "
            f"voxels along their longest side, and needs {1 / _COARSEST:.1f}. Record with smaller steps."
        )
    if found is None:
        sought = f"none of {', '.join(KINDS)}" if named == "auto" else f"not {named}"
        raise NoLatticeError(
            f"No lattice was found: the volume is {sought}. If it is a crystal, check that the voxel size is given "
            "and right, and that a bond spans from 3 to 30 voxels along every axis."
        )
    return found


def _measure(source: VolumeSource, plan: Plan, progress: Progress, folder: Path | None) -> tuple[Local, str]:
    """And the digest of a run in blocks."""
    blocks, least = plan.blocks(source.options.tile_size), source.options.misorientation
    if len(blocks) == 1:
        progress(0, "Transforming")
        return measure(source.voxels(blocks[0].voxels), blocks[0], plan, least), ""
    from napari_crystal_sst.analysis.runs._checkpoints import Checkpoints, Task  # dask is slow to import

    def tasks() -> Iterator[Task]:
        for block in blocks:
            voxels = source.voxels(block.voxels)
            yield Task([voxels], partial(_as_arrays, voxels, block, plan, least))

    kept = Checkpoints(folder)
    kept.run(tasks(), len(blocks), f"{plan} {least} {blocks}", "Block", progress)
    return join(blocks, (Local(**kept.load(index)) for index in range(len(blocks))), plan.grid.shape), kept.digest


def _as_arrays(voxels: np.ndarray, block: Block, plan: Plan, misorientation: float) -> dict[str, np.ndarray]:
    return measure(voxels, block, plan, misorientation)._asdict()
