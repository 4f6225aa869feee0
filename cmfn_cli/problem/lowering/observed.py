"""An expression of a solution, as the user writes it, in the solver's coordinates and real columns."""

from dataclasses import replace

from cmfn_cli.problem.algebra import Refused
from cmfn_cli.problem.definition import Domain
from cmfn_cli.problem.lowering.infinite import Mapping
from cmfn_cli.problem.lowering.integrations import Integrations
from cmfn_cli.problem.lowering.real import splitter
from cmfn_cli.problem.lowering.sides import faces
from cmfn_cli.problem.lowering.variables import PlainVariables
from cmfn_cli.problem.view import View
from cmfn_cli.symbolic.calculus import derivative
from cmfn_cli.symbolic.distant import Over, outermost
from cmfn_cli.symbolic.symbols import IMAGINARY, Expr, Im, Jet, Re, at, contains, coordinate, jets_in, symbols_in


def finite(domain: Domain, view: View) -> Domain:
    if not any(view.choices.maps):
        return domain
    pairs = zip(view.choices.maps, domain.box, strict=True)
    return replace(domain, box=tuple(own.ends if own else ends for own, ends in pairs))


def _through(shape: Expr, jet: Jet) -> Expr:
    value = Jet(jet.unknown, (0,) * len(jet.alpha)).symbol
    return at(derivative(shape.xreplace({coordinate(0): value}), jet.alpha), jet.place)


def observed(expression: Expr, domain: Domain, view: View, constants: tuple[float, ...], is_mode: bool) -> list[Expr]:
    """Its real part, and its imaginary part if it has one. The unknowns in them are the view's columns."""
    for node in outermost(expression, (Over,)):
        if any(view.columns[jet.unknown * (1 + view.choices.is_complex)].part is not None for jet in jets_in(node)):
            raise Refused("an integral over space is not supported for an unknown that exists only in a part")
    parts = [PlainVariables(domain, faces(domain, view.periodic))(expression)]
    shapes = {jet: shape for jet in jets_in(parts[0]) if (shape := view.columns[jet.unknown].shape) is not None}
    parts[0] = parts[0].xreplace({jet.symbol: _through(shape, jet) for jet, shape in shapes.items()})
    if view.choices.is_complex or IMAGINARY in symbols_in(expression) or contains(expression, Re | Im):
        real, imaginary = splitter(view.choices.is_complex, is_mode)(parts[0])
        parts = [real, imaginary] if imaginary != 0 else [real]
    for axis, own in enumerate(view.choices.maps):
        if own:
            growth = {j: (a, b) for j, column in enumerate(view.columns) for k, a, b in column.growth if k == axis}
            parts = list(map(Mapping(own, axis, domain.space, growth).known, parts))
    return list(map(Integrations(finite(domain, view), constants), parts))
