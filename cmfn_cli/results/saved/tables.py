"""Tables and fitted series, as the arguments of saved expressions."""

import numpy as np

from cmfn_cli.results.saved.entries import Entry, Json, Writer
from cmfn_cli.symbolic.series import Series
from cmfn_cli.symbolic.splines import Spline

_HIGHEST_ORDER = 100


def write_spline(spline: Spline, out: Writer) -> Json:
    return {
        "origins": [out.array(each) for each in spline.origins],
        "edges": [out.array(np.r_[each, np.inf]) for each in spline.edges],
        "coefficients": out.array(spline.coefficients),
        "smoothness": spline.smoothness,
        "table": spline.table,
    }


def read_spline(entry: Entry) -> Spline:
    origins = tuple(item.array(None) for item in entry["origins"].items(least=1))
    items = zip(entry["edges"].items(len(origins)), origins, strict=True)
    edges = tuple(item.array(len(own))[:-1] for item, own in items)
    coefficients = entry["coefficients"].array(*map(len, origins), *[None] * len(origins))
    return Spline(edges, origins, coefficients, entry["smoothness"].integer(), entry["table"].integer(-1))


def write_series(series: Series, out: Writer) -> Json:
    return {
        "name": series.name,
        "box": series.box,
        "coefficients": out.array(series.coefficients),
        "orders": series.alpha,
    }


def read_series(entry: Entry) -> Series:
    alpha = tuple(item.index(_HIGHEST_ORDER) for item in entry["orders"].items(least=1))
    return Series(
        entry["name"].text(), entry["box"].box(len(alpha)), entry["coefficients"].array(*[None] * len(alpha)), alpha
    )
