"""The text of an exported file. The user's text goes in as packed data, never as code."""

import base64
import textwrap
import zlib

import sympy as sp

from cmfn_cli.geometry.shapes import Implicit
from cmfn_cli.results.saved.description import as_json, describe_functions
from cmfn_cli.results.saved.expressions import ExpressionList
from cmfn_cli.results.saved.functions import PatchList
from cmfn_cli.results.standalone import runtime, stand_ins
from cmfn_cli.results.standalone.embedding import embedded
from cmfn_cli.studies.solution import Solution
from cmfn_cli.symbolic.calculus import partial
from cmfn_cli.symbolic.canonical import OPERATIONS
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.functions import NUMERIC, RECIPROCALS
from cmfn_cli.symbolic.symbols import Data, Expr, coordinate, symbols_in

_WIDTH = 112  # of a line of packed data or of comment
_OWN_CALLS = {
    "sum": "lambda *terms: sum(terms)",
    "product": "lambda *factors: math.prod(factors)",
    "power": "np.power",
    "where": "lambda switch, above, below: np.where(switch > 0, above, np.where(np.isnan(switch), np.nan, below))",
    "table": "lambda spline, *arguments: spline(*arguments)",
    "fitted": "lambda series, *arguments: series(*arguments)",
    "sin_pi": "lambda value: np.sin(np.pi * (value - np.rint(value))) * (1 - 2 * (np.rint(value) % 2))",
    "erf": "np.vectorize(math.erf, otypes=[float])",  # these two spare SciPy
    "erfc": "np.vectorize(math.erfc, otypes=[float])",
}
_SCRIPT = '''\
"""A solution exported by cmfn: `solution(x, ...)` gives its values, and nan outside the domain."""

{facts}

{scipy}{code}


OPERATIONS = {{
{operations}}}
DESCRIPTION = (
{description})
NUMBERS = (
{numbers})
EXPORTED = {opener}(DESCRIPTION, NUMBERS, OPERATIONS)


def solution(*arrays, mode=0, **named):
    """Takes an array for each coordinate. A system gives its unknowns along a new first axis; modes count from 1."""
    return EXPORTED.values(arrays, named, mode or {mode:d})
'''


class _FoldedList(ExpressionList):
    """Works out constants, so that one such as besselj(0, 1) does not call for SciPy."""

    def add(self, expression: Expr) -> int:
        return super().add(
            expression if symbols_in(expression) or isinstance(expression, Data) else sp.Float(value_of(expression))
        )


def _call(operation: str) -> str:
    """Code for the function that evaluates an operation."""
    function = OPERATIONS[operation].function
    if operation in _OWN_CALLS:
        return _OWN_CALLS[operation]
    if function in RECIPROCALS:
        return f"lambda value: 1 / {NUMERIC[RECIPROCALS[function]]}(value)"
    name, bracket, index = NUMERIC[function].partition("[")
    return f"lambda value: {name}(value)[{index}" if bracket else name


def _packed(content: bytes) -> str:
    text = base64.b64encode(content).decode()
    return "".join(f'    "{text[start : start + _WIDTH]}"\n' for start in range(0, len(text) or 1, _WIDTH))


def _facts(solution: Solution) -> str:
    verdict = "Converged" if solution.converged else "NOT CONVERGED"
    names = f"Coordinates {solution.coordinates!a}; unknowns {solution.unknowns!a}."
    lines = [f"{verdict}; estimated relative error {solution.estimated_error:.1e}.", *textwrap.wrap(names, _WIDTH)]
    return "\n".join(f"# {line}" for line in lines)


def standalone(solution: Solution, mode: int | None) -> str:
    expressions, region = _FoldedList(), solution.domain.region
    out = expressions.out
    description = describe_functions(solution, PatchList(out), out)
    description["gradients"] = [
        [out.formula(shape.function)]
        + [out.formula(partial(shape.function, coordinate(axis))) for axis in range(len(shape.bounds))]
        for shape in (region.shapes if region else ())
        if isinstance(shape, Implicit)
    ]
    description["expressions"] = expressions.nodes
    used = sorted({node[0] for node in expressions.nodes} & set(OPERATIONS))
    operations = "".join(f'    "{operation}": {_call(operation)},\n' for operation in used)
    opener = runtime.Exported.__name__
    return _SCRIPT.format(
        facts=_facts(solution),
        scipy="from scipy import special\n" * ("special." in operations),
        code=embedded(runtime.__name__, opener, stand_ins.__name__),
        operations=operations,
        description=_packed(zlib.compress(as_json(description))),
        numbers=_packed(out.numbers()),
        opener=opener,
        mode=mode or 1,
    )
