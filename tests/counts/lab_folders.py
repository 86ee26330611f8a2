"""Simulated runs, stored as Quantify, QUAlibrate and qibocal store theirs."""

import json

import numpy as np
import xarray as xr

GROUND, EXCITED = -0.7 - 0.24j, -1.14 + 0.26j


def voltages(excited, seed=0, noise=0.005):
    rng = np.random.default_rng(seed)
    return GROUND + (EXCITED - GROUND) * excited + noise * rng.normal(size=(*np.shape(excited), 2)) @ [1, 1j]


def fringe(times, frequency, t2=10):
    return 0.5 + 0.5 * np.exp(-times / t2) * np.cos(2 * np.pi * frequency * times)


def quantify(home, name, times, points, polar=False, tuid="20210827-174946-357-70a986"):
    pair = (
        [(abs(points), "V"), (np.angle(points, deg=True), "deg")] if polar else [(points.real, "V"), (points.imag, "V")]
    )
    variables = {f"y{index}": ("dim_0", values, {"units": unit}) for index, (values, unit) in enumerate(pair)}
    (folder := home / f"{tuid}-{name}").mkdir(parents=True)
    dataset = xr.Dataset(variables, {"x0": ("dim_0", times * 1e-6, {"units": "s"})}, {"name": name, "tuid": tuid})
    dataset.to_netcdf(folder / "dataset.hdf5", engine="h5netcdf")
    return folder


def qualibrate(home, name, times, qubits, variables, signs=False, number=1, **parameters):
    coords = {"qubit": qubits, "idle_time": np.round(times * 1e3).astype("i4")} | (
        {"detuning_signs": np.array([-1, 1], "i4")} if signs else {}
    )
    (folder := home / f"#{number}_{name}_120800").mkdir(parents=True)
    dataset = xr.Dataset({key: (list(coords), values) for key, values in variables.items()}, coords)
    dataset.to_netcdf(folder / "ds_raw.h5", engine="scipy")
    metadata = {"name": name, "run_start": f"1970-01-01T09:{number:02}:00+09:00"}
    (folder / "node.json").write_text(json.dumps({"metadata": metadata, "data": {"parameters": {"model": parameters}}}))
    return folder


def qibocal(home, operation, tables, **parameters):
    (folder := home / "data" / f"{operation}-0").mkdir(parents=True)
    stats = {"first": {"acquisition": 30, "fit": 1}, folder.name: {"acquisition": 5}}
    (home / "meta.json").write_text(json.dumps({"start_time": "1970-01-01 00:01:00+00:00", "stats": stats}))
    (folder / "action.yml").write_text(json.dumps({"operation": operation, "parameters": parameters}))
    arrays = {json.dumps(qubit): np.rec.fromarrays(list(t.values()), names=list(t)) for qubit, t in tables.items()}
    np.savez(folder / "data.npz", **arrays)
    return home
