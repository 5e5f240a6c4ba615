from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst.analysis._analyze import analyze
from napari_crystal_sst.synthetic._samples import sample
from napari_crystal_sst.core._lattice import Lattice
