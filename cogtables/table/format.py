"""A table's content as a file. docs/format.md gives the layout."""

import json
from dataclasses import fields
from typing import Any

import h5py

from ..charts import CHARTS, plain
from ..errors import FormatError
from ..files import hdf5
from ..files.output import PathLike
from ..noise import as_noise, describe
from .content import Content, Provenance

# The newest that is read. A file has its chart's, so that older releases read all that they can.
FORMAT_VERSION = max(chart.FORMAT_VERSION for chart in CHARTS.values())

# Notes that are not text are stored as JSON.
IS_TEXT = {field.name: field.type is str for field in fields(Provenance)}


def checksum(content: Content) -> str:
    """The SHA-256 that identifies a table: of its chart, noise, domain, coefficients and bounds."""
    return hdf5.checksum(_document(content))


def write(path: PathLike, content: Content) -> None:
    finish = _attach_scales if content.chart == "plain" else None
    hdf5.write(path, "table", CHARTS[content.chart].FORMAT_VERSION, _document(content), finish)


def read(path: PathLike) -> Content:
    document = hdf5.read(path, "table", FORMAT_VERSION, ("chart", "noise"), IS_TEXT)
    try:
        noise = as_noise(json.loads(document.identity["noise"]))
        notes: dict[str, Any] = {
            name: text if IS_TEXT[name] else {**json.loads(text or "{}")}
            for name, text in document.notes.items()
        }
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise FormatError(
            f"{path} is damaged: its noise or notes cannot be read: {error}"
        ) from None
    for name, array in document.arrays.items():
        if array.ndim > 5:
            raise FormatError(f"{path} is damaged: {name!r} has more than five axes")
        if name.startswith("bounds/") and (array.shape != (4,) or not (array >= 0).all()):
            raise FormatError(f"{path} is damaged: {name!r} is not four numbers of at least zero")
    return Content(document.identity["chart"], noise, document.arrays, Provenance(**notes))


def _document(content: Content) -> hdf5.Document:
    identity = {"chart": content.chart, "noise": json.dumps(describe(content.noise))}
    notes = {
        name: value if IS_TEXT[name] else json.dumps(value)
        for name, value in vars(content.provenance).items()
    }
    return hdf5.Document(identity, content.arrays, notes)


def _attach_scales(file: h5py.File) -> None:
    """Label the literal grid's axes, so that readers with no knowledge of charts find them."""
    for axis, name in enumerate(plain.AXES):
        file[name].make_scale(name)
        for grid in file:
            if grid.endswith(("_pdf", "_cdf")):
                file[grid].dims[axis].attach_scale(file[name])
