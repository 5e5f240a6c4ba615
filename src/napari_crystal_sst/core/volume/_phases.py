"""What the phases of one patch's waves say: how the lattice is deformed, where they wind, and where they jump."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import norm
from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.volume._packets import Spectrum, advance, cycles
from napari_crystal_sst.core.volume._patches import Patch
from napari_crystal_sst.core.volume._plan import Box, Grid, Plan
from napari_crystal_sst.core.volume._rotations import over

#: A piece of a dislocation: where it is, its step along the line, and its share of the Burgers vector.
WINDING = np.dtype([("place", "f4", 3), ("step", "f4", 3), ("burgers", "f4", 3)])
#: A node beside a fault. `kind` is an index into the crystal's faults.
JUMP = np.dtype([("place", "f4", 3), ("normal", "f4", 3), ("shift", "f4", 3), ("kind", "i4"), ("strength", "f4")])
#: In σ: a jump is taken between places this far from a node on either side.
ACROSS = 1.7
#: It is kept from this strength on. A perfect crystal has −1, and a fault 1.
_LEAST_JUMP = 0.25
#: On a single faulted plane a wave keeps over a so-manyth of its energy.
_DIP = 6
#: The weight of the patch's own waves in a node's fit. They decide what no wave does, as in a missing wedge.
_RIGID = 0.003
#: A wave with this share of the mean energy has half a say in a Burgers vector.
_FAINT = 0.1
#: The σ of a resolved atom, over the side of the cube that it has to itself. It is 0.26, and differences
#: between nodes fall a little short of a slope.
_ATOM = 0.28


class Waves(NamedTuple):
    """Over one of a patch's boxes."""

    patch: Patch
    box: Box
    vectors: np.ndarray  # (wave, 3)
    values: np.ndarray  # (wave, …): W, without the carrier
    amplitude: np.ndarray  # of all together

    @classmethod
    def of(cls, patch: Patch, spectrum: Spectrum, plan: Plan) -> list["Waves"]:
        vectors, found = plan.crystal.waves @ patch.map.T, []
        for box, values in zip(
            patch.boxes, zip(*(spectrum.packet(vector, patch.boxes) for vector in vectors), strict=True), strict=True
        ):
            deep, down, across = (
                np.exp(-2j * np.pi * np.outer(along, pitch * np.arange(part.start, part.stop))).astype(np.complex64)
                for along, pitch, part in zip(vectors.T, spectrum.grid.pitch, box, strict=True)
            )
            waves = np.array(values)
            waves *= deep[:, :, None, None] / spectrum.covered(box)
            waves *= down[:, None, :, None] * across[:, None, None]
            found.append(cls(patch, box, vectors, waves, np.sqrt((waves.real**2 + waves.imag**2).sum(0))))
        return found

    @property
    def _corner(self) -> np.ndarray:
        return np.array([part.start for part in self.box])

    def maps(self, nodes: np.ndarray, spectrum: Spectrum, plan: Plan) -> np.ndarray:
        """At rows of indices: from the crystal's waves to the local ones."""
        radius, changes = np.float32(np.linalg.norm(self.vectors[0])), np.empty((len(nodes), 3, 3), np.float32)
        pitches = radius * spectrum.pitches(nodes + self._corner)
        atom, values = _ATOM * np.cbrt(plan.crystal.atomic_volume), np.empty_like(self.values)
        _sharpen(self.values, (np.pi * atom**2 * self.vectors / spectrum.grid.pitch).astype(np.float32), values)
        _fit(values, nodes, (self.vectors / radius).astype(np.float32), pitches, changes)
        return (changes.reshape(-1, 3) @ self.patch.map.astype(np.float32)).reshape(changes.shape)

    def windings(self, own: np.ndarray, grid: Grid) -> np.ndarray:
        """Round a dislocation each wave gains nⱼ cycles, and gⱼ · b = −nⱼ. Squares of nodes are the circuits."""
        phases = np.angle(self.values) * np.float32(0.5 / np.pi)
        wraps = [np.rint(np.diff(phases, axis=axis + 1)).astype(np.int8) for axis in range(3)]
        energy = np.median(abs(self.values[:, own][:, :: max(1, own.sum() // 500)]), 1).astype(float) ** 2
        say = self.vectors.T * energy**2 / (energy**2 + (_FAINT * energy.mean()) ** 2 + 1e-300)
        to_burgers, found = np.linalg.pinv(say @ self.vectors, 0.02) @ say, []
        for axis in range(3):
            one, other = (axis + 1) % 3, (axis + 2) % 3
            lost = np.diff(wraps[other], axis=one + 1) - np.diff(wraps[one], axis=other + 1)
            nodes = np.argwhere(lost.any(0) & own[*map(slice, lost.shape[1:])])
            pieces, along = np.zeros(len(nodes), WINDING), np.eye(3)[axis]
            pieces["place"], pieces["step"] = grid.places(self._corner + nodes + (1 - along) / 2), along * grid.pitch
            pieces["burgers"] = (to_burgers @ lost[:, *nodes.T]).T
            found.append(pieces)
        return np.concatenate(found)

    def jumps(self, nodes: np.ndarray, grid: Grid, plan: Plan) -> np.ndarray:
        """Across a fault each wave loses g · R cycles. Those of the crystal's faults compete with no loss at all."""
        faults = plan.crystal.faults
        if not faults:
            return np.zeros(0, JUMP)
        normals, planes = np.unique([fault.normal.round(6) + 0.0 for fault in faults], axis=0, return_inverse=True)
        normals = normals @ self.patch.map.T
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        shifts = np.array([fault.shift for fault in faults])
        gains = np.empty((len(nodes), len(faults)), np.float32)
        losses = shifts @ plan.crystal.waves.T
        losses = (losses - np.rint(losses)).astype(np.float32)
        _weigh(
            self.values, nodes, np.float32(ACROSS * plan.sigma * normals / grid.pitch), planes.ravel(), losses, gains
        )
        is_kept = gains.max(1, initial=0) > _LEAST_JUMP
        found, kind = np.zeros(is_kept.sum(), JUMP), gains[is_kept].argmax(1)
        found["place"], found["strength"] = grid.places(self._corner + nodes[is_kept]), gains[is_kept].max(1)
        found["kind"], found["normal"] = kind, normals[planes.ravel()[kind]]
        found["shift"] = shifts[kind] @ np.linalg.inv(self.patch.map)
        return found


@kernel
def _sharpen(values: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """Undo the atoms' own width, to first order: W − 2πi s² g · ∇W. Their spectrum falls across a packet and pulls it
    inwards, so that wherever the waves fade, as at a surface, the lattice would read as stretched."""
    _, planes, rows, cols = values.shape
    for n in range(len(values)):
        w = values[n]
        for i in range(planes):
            for j in range(rows):
                before, after = w[max(i - 1, 0), j], w[min(i + 1, planes - 1), j]
                above, below, row = w[i, max(j - 1, 0)], w[i, min(j + 1, rows - 1)], w[i, j]
                for k in range(cols):
                    across = row[min(k + 1, cols - 1)] - row[max(k - 1, 0)]
                    slope = steps[n, 0] * (after[k] - before[k]) + steps[n, 1] * (below[k] - above[k])
                    out[n, i, j, k] = row[k] - np.complex64(1j) * (slope + steps[n, 2] * across)


@kernel
def _fit(values: np.ndarray, nodes: np.ndarray, vectors: np.ndarray, pitches: np.ndarray, out: np.ndarray) -> None:
    """The least-squares map from the patch's waves to the local ones. Each wave counts by its energy there."""
    work, local = np.empty((3, 3, 3), np.float32), np.empty(3, np.float32)
    above, below = work[0], work[1]
    for n in range(len(nodes)):
        i, j, k, total = nodes[n, 0], nodes[n, 1], nodes[n, 2], np.float32(1e-30)
        for w in range(len(vectors)):
            total += values[w, i, j, k].real ** 2 + values[w, i, j, k].imag ** 2
        for a in range(3):
            for b in range(3):
                above[a, b] = below[a, b] = _RIGID * (a == b)
        for w in range(len(vectors)):
            weight = (values[w, i, j, k].real ** 2 + values[w, i, j, k].imag ** 2) / total
            for a in range(3):
                local[a] = vectors[w, a] + cycles(advance(values[w], i, j, k, a)) / pitches[n, a]
            for a in range(3):
                for b in range(3):
                    above[a, b] += weight * local[a] * vectors[w, b]
                    below[a, b] += weight * vectors[w, a] * vectors[w, b]
        over(above, below, work[2], out[n])


@kernel
def _weigh(
    values: np.ndarray, nodes: np.ndarray, across: np.ndarray, planes: np.ndarray, losses: np.ndarray, out: np.ndarray
) -> None:
    """The strength of each fault at each node: up to 1 where its `losses` explain the jumps across its plane."""
    sides, gains = np.empty((3, len(values)), np.complex64), np.empty(len(values), np.float32)
    factors = np.exp(np.complex64(2j * np.pi) * losses)
    for n in range(len(nodes)):
        _between(values, nodes[n], across[0], np.float32(0), sides[1])
        for p in range(len(across)):
            _between(values, nodes[n], across[p], np.float32(-1), sides[0])
            _between(values, nodes[n], across[p], np.float32(1), sides[2])
            for w in range(len(values)):
                gains[w] = cycles(sides[2, w] * np.conj(sides[1, w])) + cycles(sides[1, w] * np.conj(sides[0, w]))
            for f in range(len(planes)):
                if planes[f] == p:
                    out[n, f] = max(_by_the_ends(sides, factors[f]), _on_the_way(sides, gains, losses[f]))


@helper
def _by_the_ends(sides: np.ndarray, factors: np.ndarray) -> Any:
    """How much better a fault undoes the jumps than nothing does. It sees a thick one too, if it is relaxed."""
    gain, both, most = np.float32(0), np.float32(0), np.float32(1e-30)
    for w in range(len(factors)):
        jump = sides[2, w] * np.conj(sides[0, w])
        without, within = abs(jump) - jump.real, abs(jump) - (jump * factors[w]).real
        gain, both = gain + without - within, both + without + within
        most += max(norm(sides[0, w]), norm(sides[2, w])) * (np.float32(1) - factors[w].real)
    return gain / max(both, most)


@helper
def _on_the_way(sides: np.ndarray, gains: np.ndarray, losses: np.ndarray) -> Any:
    """How nearly the phases lose a fault's cycles on their way across. No shear does that, however strong it is beside
    a partial. But the waves must last all the way, as they do through a single plane."""
    lost, whole, strongest = np.float32(0), np.float32(1e-30), np.float32(1e-30)
    for w in range(len(losses)):
        below, above, say = norm(sides[0, w]), norm(sides[2, w]), losses[w] ** 2
        lasting = min(below, above, np.float32(_DIP) * norm(sides[1, w]))
        lost, whole = lost - lasting * gains[w] * losses[w], whole + lasting * say
        strongest += max(below, above) * say
    return (np.float32(1) - 2 * abs(lost / whole - np.float32(1))) * np.sqrt(whole / strongest)


@helper
def _between(values: np.ndarray, node: np.ndarray, offset: np.ndarray, sign: float, out: np.ndarray) -> None:
    """Each wave at an offset from a node, or at the face that is nearest to that."""
    f4 = np.float32
    z = min(max(f4(node[0]) + sign * offset[0], f4(0)), f4(values.shape[1] - 1.001))
    y = min(max(f4(node[1]) + sign * offset[1], f4(0)), f4(values.shape[2] - 1.001))
    x = min(max(f4(node[2]) + sign * offset[2], f4(0)), f4(values.shape[3] - 1.001))
    for w in range(len(values)):
        out[w] = 0
    for i in range(int(z), int(z) + 2):
        for j in range(int(y), int(y) + 2):
            for k in range(int(x), int(x) + 2):
                weight = (f4(1) - abs(z - f4(i))) * (f4(1) - abs(y - f4(j))) * (f4(1) - abs(x - f4(k)))
                for w in range(len(values)):
                    value = values[w, np.uintp(i), np.uintp(j), np.uintp(k)]
                    out[w] += complex(weight * value.real, weight * value.imag)
