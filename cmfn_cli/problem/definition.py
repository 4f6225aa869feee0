"""A checked problem: sympy expressions, with the places they came from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from cmfn_cli.arrays import Array, Box, scattered
from cmfn_cli.errors import Place
from cmfn_cli.geometry.frames import CARTESIAN, Frame
from cmfn_cli.geometry.region import SOLID, Region
from cmfn_cli.geometry.shapes import Slit
from cmfn_cli.problem.algebra import Value
from cmfn_cli.problem.settings import NETWORK_KEYS, Settings
from cmfn_cli.problem.tabulated import TableRange
from cmfn_cli.problem.view import View
from cmfn_cli.symbolic.calculus import expanded, is_linear, partial
from cmfn_cli.symbolic.distant import Integration, Moved, integrals_in, local_jets, outermost
from cmfn_cli.symbolic.evaluate import Evaluator
from cmfn_cli.symbolic.names import Names
from cmfn_cli.symbolic.switches import aligned_axis, factors
from cmfn_cli.symbolic.symbols import Expr, Jet, Pins, Where, axes_in, is_known, jets_in, nodes, normal


@dataclass(frozen=True)
class Domain:
    box: Box
    space: tuple[int, ...]
    region: Region | None = None
    frame: Frame | None = None  # unless it is Cartesian

    @property
    def directions(self) -> Frame:
        return self.frame or Frame(CARTESIAN, self.space)

    @property
    def as_region(self) -> Region:
        """Its own, or the whole box of space."""
        return self.region or Region.whole(tuple(self.box[axis] for axis in self.space))

    def contains(self, points: Array) -> Array:
        low, high = np.array(self.box).T
        slack = 1e-9 * np.where(np.isinf(high - low), np.minimum(np.abs(low), np.abs(high)).clip(max=1.0), high - low)
        held = ((points >= low - slack) & (points <= high + slack)).all(axis=1)
        if self.region:
            held[held] = self.region.contains(points[held][:, self.space])
        return held

    def sample(self, count: int) -> Array:
        """About `count` evenly spread interior points on no grid; on an infinite interval, near its end or zero."""
        from cmfn_cli.geometry.walks import usual_points  # which keeps this method out of an export

        near = tuple((a if a > -np.inf else min(b, 1) - 2, b if b < np.inf else max(a, -1) + 2) for a, b in self.box)
        points = scattered(near, count)
        if self.region and len(self.space) > SOLID:
            points[:, self.space] = np.resize(usual_points(self.region), (count, len(self.space)))
        elif self.region:
            share = max(float(self.region.inside(points[:, self.space]).mean()), 0.01)
            points = scattered(self.box, int(count / share))
            points = points[self.region.inside(points[:, self.space])]
        return points


@dataclass(frozen=True)
class Equation:
    text: str
    place: Place
    residual: Expr
    part: Expr = sp.S.One  # 1 where it holds


@dataclass(frozen=True)
class Condition:
    """Holds where the unknowns in it are placed, or else on the named parts of the region's boundary."""

    text: str  # the faces of one `on boundary` share it
    place: Place
    residual: Expr
    on: tuple[str, ...] = ()
    mask: Expr = sp.S.One  # 1 where it applies
    is_optional: bool = False  # it may stand for one that the order asks for, or come on top, as a zero mean does

    @property
    def jets(self) -> tuple[Jet, ...]:
        return jets_in(self.residual)

    @property
    def places(self) -> tuple[Pins, ...]:
        return tuple(dict.fromkeys(jet.place for jet in local_jets(self.residual)))

    @property
    def pinned(self) -> tuple[int, ...]:
        return tuple(axis for axis, _ in next(iter(self.places), ()))


@dataclass(frozen=True)
class Interface:
    """A coordinate plane across which jump conditions replace the continuity of the highest derivatives."""

    axis: int
    position: float
    continuous: tuple[int, ...]  # for each unknown, how many derivatives from the zeroth are continuous
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class Contact:
    """Where two parts meet, whichever way that faces. The normal leaves the first."""

    parts: tuple[Expr, Expr]  # each is 1 within its own
    continuous: tuple[int, ...]  # for each unknown, how many normal derivatives from the zeroth are continuous
    shares: tuple[tuple[Expr, Expr], ...]  # of each condition's residual, one from each side
    conditions: tuple[Condition, ...]  # as they were written
    probes: Array = field(compare=False)  # points just within each part, and the normals there


class Flux(NamedTuple):
    """A term of an equation: the coefficient times the derivative of the flux along an axis."""

    axis: int
    coefficient: Expr
    flux: Expr


@dataclass(frozen=True)
class Transmission:
    """The jump conditions between two materials, whichever way the surface between them faces."""

    continuous: tuple[int, ...]  # for each unknown, how many normal derivatives from the zeroth are continuous
    balances: tuple[tuple[Flux, ...], ...]  # for each equation with a jump inside a derivative
    nested: tuple[tuple[Expr, tuple[int, ...]], ...]  # what stands inside two derivatives, and along which axes

    def across(self, axes: Sequence[int]) -> list[Expr]:
        """The expressions that are the same on both sides, for a normal with components along these axes."""
        found = [flux for flux, own in self.nested if set(own) & set(axes)]
        components = {axis: normal(axis) if axes[1:] else sp.S.One for axis in axes}
        for terms in ([term for term in each if term.axis in axes] for each in self.balances):
            # The equation is divided by its leading coefficient, which may jump too.
            leading = {term.axis: term.coefficient for term in reversed(terms) if jets_in(term.flux)}
            common = set(leading.values())
            divisor = (
                common.pop() if len(common) == 1 else sp.Add(*(components[a] ** 2 * k for a, k in leading.items()))
            )
            found += (
                [sp.Add(*(components[t.axis] * t.coefficient / divisor * t.flux for t in terms))] if leading else []
            )
        return found


@dataclass(frozen=True)
class Measurements:
    """One row for each observed value."""

    points: Array
    unknown: Array  # the index of a column of the view
    orders: Array  # of the derivative that was observed, along each coordinate
    value: Array
    sigma: Array
    states_noise: bool = True  # else `sigma` holds only the ratios between the rows'

    def kinds(self) -> Iterator[tuple[Jet, Array]]:
        """Each thing observed, with its rows."""
        for kind in np.unique(kinds := np.c_[self.unknown, self.orders], axis=0).tolist():
            yield Jet(kind[0], tuple(kind[1:])), (kinds == kind).all(axis=1)

    @property
    def stated_sigma(self) -> Array | None:
        return self.sigma if self.states_noise else None


@dataclass(frozen=True)
class Quantity:
    text: str
    place: Place
    expression: Expr


@dataclass(frozen=True)
class Spectrum:
    count: int
    near: complex | None


@dataclass(frozen=True)
class Override:
    """The user's own G or w."""

    expression: Expr
    place: Place


@dataclass(frozen=True, eq=False)
class Problem:
    """As the file states it, or as `lowering/` has left it for the solver."""

    name: str
    description: str
    names: Names
    domain: Domain
    equations: tuple[Equation, ...]
    conditions: tuple[Condition, ...]
    settings: Settings
    vocabulary: dict[str, Value]  # parameters and definitions
    periodic: tuple[int, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    transmission: Transmission | None = None
    has_point_loads: bool = False
    exact: dict[int, Expr] = field(default_factory=dict)
    guess: dict[int, Expr] = field(default_factory=dict)
    overrides: dict[tuple[int, str], Override] = field(default_factory=dict)
    starts: tuple[float, ...] = ()  # of the fitted constants
    functions: dict[str, float] = field(default_factory=dict)  # the fitted ones, with their starts
    data: Measurements | None = None
    quantities: dict[str, Quantity] = field(default_factory=dict)  # as stated
    parameters: tuple[str, ...] = ()  # their names, as written
    spectrum: Spectrum | None = None
    warnings: tuple[str, ...] = ()
    is_complex: bool = False  # as stated
    history: dict[int, Expr] = field(default_factory=dict)  # as stated
    shapes: dict[str, Expr] = field(default_factory=dict)  # each is 1 inside its own
    tables: tuple[TableRange, ...] = ()
    places: dict[str, Place] = field(default_factory=dict)  # of some keys, for messages
    given_settings: frozenset[str] = frozenset()  # their names
    uses_space: bool = False  # whether an operator or a boundary depends on which coordinates are space
    contacts: tuple[Contact, ...] = ()
    needs_members: bool = False  # whether it has jumps that only each member of its family can place
    has_one_order: bool = True  # in all its parts
    volume: Expr = sp.S.One  # of a unit of the coordinates
    view: View = field(default_factory=View)
    stated: "Problem | None" = None

    @property
    def as_stated(self) -> "Problem":
        return self.stated or self

    @property
    def network_keys(self) -> frozenset[str]:
        """The settings given that only a network has."""
        return self.given_settings & NETWORK_KEYS

    @property
    def statements(self) -> list[Equation | Condition]:
        return [*self.equations, *self.conditions]

    @property
    def is_direct(self) -> bool:
        """Whether only the unknowns are sought: no eigenvalue, and nothing to fit."""
        return not self.names.constants and not self.functions

    @property
    def has_parts(self) -> bool:
        return any(equation.part != 1 for equation in self.equations)

    @cached_property
    def integrals(self) -> tuple[Integration, ...]:
        """Those that have not become unknowns, the inner ones too."""
        waiting = [each.residual for each in self.statements]
        found = list[Integration]()
        while waiting:
            found += (own := [node.integration for node in integrals_in(waiting.pop())])
            waiting += [each.density for each in own]
        return tuple(found)

    @cached_property
    def has_delays(self) -> bool:
        return any(outermost(each.residual, (Moved,)) for each in self.statements)

    @property
    def is_plain(self) -> bool:
        """Whether the solver has the user's own unknowns, and only their values at the running point."""
        is_same = self.names == self.as_stated.names and not self.as_stated.has_parts
        return is_same and not self.integrals and not self.has_delays

    @property
    def joins(self) -> list[Condition]:
        """The conditions of every interface, and those between parts that meet on no plane."""
        return self.interface_conditions or [condition for contact in self.contacts for condition in contact.conditions]

    @property
    def box(self) -> Box:
        return self.domain.box

    @property
    def interface_conditions(self) -> list[Condition]:
        """The jump conditions of every interface."""
        return [condition for interface in self.interfaces for condition in interface.conditions]

    @cached_property
    def orders(self) -> Array:
        """For each unknown and axis, the highest derivative in the equations."""
        orders = np.zeros((len(self.names.unknowns), len(self.box)), dtype=int)
        for equation in self.equations:
            for jet in jets_in(expanded(equation.residual)):
                orders[jet.unknown] = np.maximum(orders[jet.unknown], jet.alpha)
        return orders

    @property
    def is_steady(self) -> bool:
        """Whether every derivative is one in space."""
        return not np.delete(self.orders, self.domain.space, axis=1).any()

    @property
    def plane(self) -> tuple[int, ...]:
        """The two axes along which the problem can be cut into pieces of any shape; none if it has no such two."""
        return (0, 1) if len(self.box) == 2 else ()

    @property
    def is_beyond_grids(self) -> bool:
        """Whether it has too many coordinates for any grid or tree, or jumps that none could follow."""
        is_vast_region = bool(self.domain.region and len(self.domain.space) > SOLID)
        return len(self.box) > SOLID + 1 or is_vast_region or self.needs_members

    @property
    def needs_grid(self) -> bool:
        return self.has_point_loads or any(each.axis is not None for each in self.integrals)

    @property
    def cut_axes(self) -> tuple[int, ...]:
        """Those along which a tree can cut it into pieces of any shape. It must be marched along any other."""
        space = self.domain.space
        others = [axis for axis in range(len(self.box)) if axis not in space]
        if self.needs_grid or self.plane:
            return () if self.needs_grid else self.plane
        sides = {(((axis, end),),) for axis in space for end in self.box[axis]}
        in_space = (c for c in self.conditions if not c.on and len(c.pinned) == 1 and c.pinned[0] in space)
        is_plain = len(space) == 2 or (len(space) == 3 and all(c.places in sides for c in in_space))
        is_fixed = not any(set(others) & set(axes_in(c.mask)) for c in self.conditions)
        return space if is_plain and is_fixed and len(others) <= self.orders[:, others].any() else ()

    @property
    def has_slits(self) -> bool:
        return bool(self.domain.region and any(isinstance(shape, Slit) for shape in self.domain.region.shapes))

    @cached_property
    def has_curved_switches(self) -> bool:
        """Whether the equations switch at fixed places that are not coordinate planes."""
        switches = (node.args[0] for each in self.equations for node in nodes(each.residual, Where))
        if self.contacts and len(axes_in(sp.Tuple(*(part for each in self.contacts for part in each.parts)))) > 1:
            return True
        return any(is_known(part) and aligned_axis(part) is None for switch in switches for part in factors(switch))

    @cached_property
    def linear(self) -> bool:
        return all(is_linear(statement.residual) for statement in [*self.statements, *self.joins])

    @cached_property
    def is_certainly_unique(self) -> bool:
        """By the maximum principle: one linear second-order equation that does not feed itself, with two values."""
        jets = [jet for condition in self.conditions for jet in jets_in(condition.residual)]
        if (
            not self.linear
            or self.orders.tolist() != [[2]]
            or not self.is_direct
            or self.interfaces
            or not self.is_plain
        ):
            return False
        if any(any(jet.alpha) for jet in jets) or not len(jets) == len({jet.place for jet in jets}) == 2:
            return False
        evaluate = Evaluator(self.domain.sample(2000))
        residual = self.equations[0].residual
        leading, plain = (evaluate(partial(residual, Jet(0, (order,)).symbol)) for order in (2, 0))
        return bool(np.ptp(np.sign(leading)) == 0 and (leading * plain <= 0).all())
