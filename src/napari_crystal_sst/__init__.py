from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst.analysis._analyze import analyze
