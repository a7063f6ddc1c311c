"""A study on a local Dask cluster, which must give the table of a serial run."""

import subprocess
import time

import joblib
from distributed import Client, LocalCluster

import sephil
from benchmarks import output
from benchmarks.processes import SEPHIL, scratch_folder

FILES, COPIES, WORKERS = 2, 6, 2


def main() -> None:
    with scratch_folder() as folder:
        paths = [folder / f"{seed}.h5" for seed in range(FILES)]
        for seed, path in enumerate(paths):
            options = ("--seed", str(seed), "--speed", "max", "--out", str(path))
            subprocess.run([*SEPHIL, "demo", *options], check=True, stdout=subprocess.DEVNULL)
        start_s = time.perf_counter()
        serial = sephil.study(paths * COPIES, nerve="tibial")
        serial_s = time.perf_counter() - start_s
        with (
            LocalCluster(
                n_workers=WORKERS, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            ) as cluster,
            Client(cluster),
            joblib.parallel_config(backend="dask"),
        ):  # fmt: skip
            start_s = time.perf_counter()
            spread = sephil.study(paths * COPIES, jobs=-1, nerve="tibial")
            spread_s = time.perf_counter() - start_s
    if repr(spread) != repr(serial) or any(row["error"] for row in serial):
        raise SystemExit("The cluster's table is not that of the serial run, or a file failed.")
    headings = ("files", "rows, all alike", "serial, s", f"{WORKERS} workers, s")
    output.table("cluster", headings, [(FILES * COPIES, len(serial), serial_s, spread_s)])


if __name__ == "__main__":
    main()
