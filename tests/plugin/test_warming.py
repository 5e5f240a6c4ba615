import os
import subprocess
import sys

from napari_crystal_sst.core._parallel import kernel, waits_for_compiling


def test_the_kernels_are_compiled_in_the_background_only_where_there_are_none(tmp_path):
    program = "from napari_crystal_sst.plugin._warming import warm_up; print(warm_up().poll(), warm_up() is warm_up())"
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", program], env=fresh, text=True).split() == ["None", "True"]

    def doubled(x):
        return 2 * x

    assert kernel(doubled)(2) == 4
    assert not waits_for_compiling(kernel(doubled))
