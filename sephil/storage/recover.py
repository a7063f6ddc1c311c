"""Copy what a recording had committed into a file that any HDF5 tool opens."""

from contextlib import closing
from pathlib import Path

import h5py
import numpy as np

from sephil.storage.files import new_file
from sephil.storage.layout import LIBVER
from sephil.storage.tables import Tables
from sephil.storage.writer import append, create_table


def recover(path: Path, out: Path) -> None:
    with (
        closing(Tables(path)) as tables,
        new_file(out) as draft,
        h5py.File(draft, "w", libver=LIBVER) as copy,
    ):
        for name in tables.lengths:
            table = create_table(copy, name, tables.read(name, 0, 0))
            for block in tables.blocks(name):
                append(table, block)
        commit = np.array([(True, list(tables.lengths.values()))], tables.file["commits"].dtype)
        append(create_table(copy, "commits", commit), commit)
        names = ["/"]
        copy.visit(names.append)
        for name in names:
            copy[name].attrs.update(tables.file[name].attrs)
        copy.attrs["recovered_from"] = path.name
