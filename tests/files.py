import h5py


def write_hspy(path, data, axes):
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
                "navigate": i < data.ndim - 2,
            }
            group.create_group(f"axis-{i}").attrs.update(attributes, name=str(i))
