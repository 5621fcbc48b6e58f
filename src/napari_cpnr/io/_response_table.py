"""A detector's response curve, from a table."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import unreadable
from napari_cpnr.io._files import PathLike, checked_path
from napari_cpnr.io._table import read_table

_EXPOSURE = r"^(?!.*(index|time)).*(exposure|kerma|dose|fluence|gy\b|\bmas\b|^k$|^dak$)"
_VALUE = (
    r"^(?!.*(exposure|kerma|dose|\bsd\b|std|dev))"
    r".*(pixel|value|signal|gr[ae]y|mean|adu|\bm?pv\b|count)"
)


def read_response(path: PathLike) -> tuple[Array, Array]:
    """The exposures and pixel values of a table, for ``measure.Response.table``.

    Headings such as "kerma" and "pixel value" say which column is which. Without them there
    must be two columns of numbers, with exposure first.
    """
    table = read_table(checked_path(path))
    numeric = table.numeric_columns()
    exposure, value = table.column(_EXPOSURE), table.column(_VALUE)
    others = [column for column in numeric if column not in (exposure, value)]
    if len(others) != [exposure, value].count(None) and None in (exposure, value):
        raise unreadable(
            table.path, "it is not clear which columns to use. Head them 'exposure' and 'value'"
        )
    columns = [others.pop(0) if column is None else column for column in (exposure, value)]
    for row in table.rows:
        table.check_width(row)
    pairs = np.array([[table.number(row, column) for column in columns] for row in table.rows])
    return pairs[:, 0], pairs[:, 1]
