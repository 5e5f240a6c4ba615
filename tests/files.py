import h5py
import numpy as np


def write_hspy(path, data, axes, navigated=None):
    with h5py.File(path, "w") as file:
        file.attrs.update(file_format="HyperSpy", file_format_version="3.3")
        group = file.create_group("Experiments/HAADF")
        group.create_dataset("data", data=data, chunks=True)
        for name in ("metadata/General", "metadata/Signal", "original_metadata"):
            group.create_group(name)
        for i, (scale, units) in enumerate(axes):
            attributes = {
                "scale": scale,
                "units": units,
                "size": data.shape[i],
                "offset": 0,
                "navigate": i < data.ndim - 2 if navigated is None else i in navigated,
            }
            group.create_group(f"axis-{i}").attrs.update(attributes, name=str(i))


def write_berkeley_emd(path, data, sizes, names="012"):
    with h5py.File(path, "w") as file:
        file.attrs.update(version_major=0, version_minor=2)
        group = file.create_group("signals/haadf")
        group.attrs["emd_group_type"] = 1
        group["data"] = data
        for i, (size, units) in enumerate(sizes):
            group[f"dim{i + 1}"] = size * np.arange(data.shape[i])
            group[f"dim{i + 1}"].attrs.update(name=names[i], units=units)


def write_sxm(path, planes, direction="forward", more=""):
    rows, cols = next(iter(planes.values())).shape
    channels = "".join(f"\t{k}\t{name}\tm\t{direction}\n" for k, name in enumerate(planes))
    header = f"{more}:SCAN_PIXELS:\n{cols} {rows}\n:SCAN_RANGE:\n{cols},0E-10 {rows},0E-10\n:SCAN_DIR:\ndown\n"
    header += f":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n{channels}\n:SCANIT_END:\n\n\n\x1a\x04"
    path.write_bytes(header.encode() + np.array(list(planes.values()), ">f4").tobytes())
