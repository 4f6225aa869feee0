"""The growth of waves, against known dispersion relations."""

import numpy as np
import pytest

from cmfn_cli.symbolic.dispersion import exponents, growth_rates
from cmfn_cli.symbolic.symbols import Jet

ONE = np.ones(1)
# A term is (unknown, order in x, order in t).
EQUATIONS = {
    "wave": (lambda c: [{(0, 0, 2): 1, (0, 2, 0): -c}], lambda c, k: [1j * c**0.5 * k, -1j * c**0.5 * k]),
    "wave as a system": (
        lambda c: [{(0, 0, 1): 1, (1, 0, 0): -1}, {(1, 0, 1): 1, (0, 2, 0): -c}],
        lambda c, k: [1j * c**0.5 * k, -1j * c**0.5 * k],
    ),
    "damped wave": (
        lambda c: [{(0, 0, 2): 1, (0, 0, 1): 3, (0, 2, 0): -c}],
        lambda c, k: -1.5 + np.array([1, -1]) * np.sqrt(2.25 - c * k**2 + 0j),
    ),
    "heat": (lambda c: [{(0, 0, 1): 1, (0, 2, 0): -c}], lambda c, k: [-c * k**2]),
    "backward heat": (lambda c: [{(0, 0, 1): c, (0, 2, 0): 1}], lambda c, k: [k**2 / c]),
    "heat with its flux": (
        lambda c: [{(0, 0, 1): 1, (1, 1, 0): 1}, {(1, 0, 0): 1, (0, 1, 0): c}],
        lambda c, k: [-c * k**2],
    ),
    "beam": (lambda c: [{(0, 0, 2): 1, (0, 4, 0): c}], lambda c, k: [1j * c**0.5 * k**2, -1j * c**0.5 * k**2]),
    "Laplace": (lambda c: [{(0, 0, 2): 1, (0, 2, 0): c}], lambda c, k: [c**0.5 * k, -(c**0.5) * k]),
}


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("coefficient", 10.0 ** np.arange(-6, 7, 3))
def test_dispersion_relations(name, coefficient):
    terms, roots = EQUATIONS[name]
    slopes = [{Jet(j, (x, t)): value * ONE for (j, x, t), value in row.items()} for row in terms(coefficient)]
    for k in (1.0, 1e3, 1e6, 1e12):
        wave, truth = np.array([[k, 0.0]]), np.array(roots(coefficient, k))
        found, size = exponents(slopes, 1, wave).ravel(), np.abs(truth).max()
        found = found[np.isfinite(found)]
        assert len(found) == len(truth)
        assert np.abs(found[:, None] - truth).min(axis=0).max() < 2e-6 * size
        growth = max(truth.real.max(), 0.0)
        assert growth_rates(exponents(slopes, 1, wave)).max(initial=0.0) == pytest.approx(growth, rel=1e-9, abs=0)
