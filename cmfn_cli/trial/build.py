"""Sorts a problem's conditions into those built into the trial function and those left to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from cmfn_cli.arrays import lengths
from cmfn_cli.errors import InputError
from cmfn_cli.geometry.outline import outline
from cmfn_cli.geometry.region import Region
from cmfn_cli.problem.conditions import as_boundary
from cmfn_cli.problem.definition import Condition, Domain, Problem
from cmfn_cli.symbolic.evaluate import value_of
from cmfn_cli.symbolic.symbols import at, coordinate, jets_in, number, size, symbols_in
from cmfn_cli.trial import levels
from cmfn_cli.trial.faces import Face, agree, as_face, boundary_formula, linear_parts
from cmfn_cli.trial.form import Ansatz, Form, Pin, Rule
from cmfn_cli.trial.interpolation import cardinal_rule, corrected, vanishing_factor
from cmfn_cli.trial.singular import Hole, Jump, Wedge, find_holes, find_jumps, find_wedges

_MOST_ARCS = 16  # of a boundary whose corners and holes all get singular terms
# Each axis with a projection triples the work on N, and each with data of its own the size of G. Beyond so many axes
# with conditions, only factors of w are built in, and G is held to a size and to a growth.
_MOST_FULL_AXES, _LARGEST_LIFT, _LIFT_GROWTH = 6, 20_000, 10
_LEAST_FACTOR, _LEAST_HEIGHT = 1e-3, 1e-9  # of a pin's profile at the pin, by which it is then divided


@dataclass(frozen=True)
class Trial:
    domain: Domain  # the problem's, or its box taken as a region for the sake of singular terms
    ansatz: tuple[Ansatz, ...]  # one for each unknown
    fitted: tuple[Condition, ...]
    pins: tuple[Condition, ...] = ()  # built in, at single points
    wedges: tuple[tuple[Wedge, ...], ...] = ()  # for each unknown
    holes: tuple[Hole, ...] = ()
    is_local: bool = False  # whether it asks nothing of N but a weight, so that N may be made of separate pieces
    on_outline: tuple[Condition, ...] = ()  # of a local one in a plane: all the conditions, built in or not

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """In their data."""
        return find_jumps(self.domain, self.on_outline) if self.on_outline else ()

    def builds_in(self, condition: Condition) -> bool:
        return all((other.text, other.place) != (condition.text, condition.place) for other in self.fitted)


def build_trials(problem: Problem, without_axis: int | None = None) -> list[Trial]:
    """The trial functions to try, most exact first. `without_axis` leaves out the conditions that fix that axis."""
    conditions = [c for c in problem.conditions if c.on or c.pinned != (without_axis,)]
    can_be_local = problem.cut_axes and without_axis not in problem.cut_axes
    local = [_local(problem, conditions)] if can_be_local else []
    return local if local and _is_intricate(problem) else [*_global(problem, conditions), *local]


def _is_intricate(problem: Problem) -> bool:
    """Whether a region has too many corners and holes, or ones of a kind, for singular terms to serve."""
    region = problem.domain.region
    return bool(region and len(region.bounds) == 2 and (len(outline(region)) > _MOST_ARCS or problem.has_slits))


def _local(problem: Problem, conditions: Sequence[Condition]) -> Trial:
    axes = problem.cut_axes
    whole = Region.whole(tuple(problem.box[axis] for axis in axes))
    domain = problem.domain if problem.domain.region else Domain(problem.box, axes, whole)
    trial = _trial(problem, domain, conditions, on_region=problem.domain.region is not None, is_local=True)

    def on_sides(given: Sequence[Condition]) -> tuple[Condition, ...]:
        sides = {(((axis, end),),) for axis in axes for end in problem.box[axis]}
        return tuple(as_boundary(c, domain) if c.places in sides else c for c in given)

    on_outline = on_sides(conditions) if len(axes) == 2 else ()
    return replace(trial, fitted=on_sides(trial.fitted), is_local=True, on_outline=on_outline)


def _global(problem: Problem, conditions: Sequence[Condition]) -> list[Trial]:
    if len({axis for condition in conditions for axis in condition.pinned}) > _MOST_FULL_AXES:
        return [lean_trial(problem)]
    exact = _trial(problem, problem.domain, conditions, on_region=True)
    if problem.is_beyond_grids:
        return [exact]
    if problem.domain.region:
        loose = _with_singular_terms(problem, _trial(problem, problem.domain, conditions, on_region=False), conditions)
        # With several holes, dividing by w gives N poles that no modest number of units can follow.
        if all(ansatz.level == 1 for ansatz in exact.ansatz) or len(loose.holes) > 1:
            return [loose]
        return [replace(exact, holes=loose.holes), loose]
    if not _is_rectangle(problem) or not any(
        c.mask != 1 or linear_parts(c) for c in exact.fitted if len(c.pinned) == 1
    ):
        return [exact]
    domain = replace(problem.domain, region=Region.whole(problem.box))
    conditions = [as_boundary(c, domain) if len(c.pinned) == 1 else c for c in conditions]
    cornered = _with_singular_terms(problem, _trial(problem, domain, conditions, on_region=False), conditions)
    return [cornered, exact]


def enforcement(problem: Problem, trial: Trial) -> list[tuple[str, list[Condition]]]:
    """For each condition as written, or implied by a jump: `exact` or `fitted`, and the parts it was read into."""
    joints = problem.joins
    written: dict[object, list[Condition]] = {}
    for condition in [*problem.conditions, *joints]:
        written.setdefault((condition.text, condition.place), []).append(condition)
    return [
        ("exact" if trial.builds_in(parts[0]) and parts[0] not in joints else "fitted", parts)
        for parts in written.values()
    ]


def lean_trial(problem: Problem) -> Trial:
    """With no projections, which a network of many coordinates trains far worse with than with fitted conditions."""
    return _trial(problem, problem.domain, problem.conditions, on_region=True, is_lean=True)


def plain_trial(problem: Problem) -> Trial:
    """u = N, with every condition left to a penalty."""
    return Trial(problem.domain, (Ansatz(),) * len(problem.names.unknowns), problem.conditions)


def _is_rectangle(problem: Problem) -> bool:
    """Whether the problem is steady and plane, with separate conditions on all four sides and nowhere else."""
    if problem.domain.space != (0, 1) or len(problem.box) != 2 or problem.interfaces or problem.needs_grid:
        return False
    sides = {((axis, end),) for axis, ends in enumerate(problem.box) for end in ends}
    given = {condition.places for condition in problem.conditions if len(condition.pinned) == 1}
    return given == {(side,) for side in sides} and bool((problem.orders.max(axis=0) >= 2).all())


def _with_singular_terms(problem: Problem, trial: Trial, conditions: Sequence[Condition]) -> Trial:
    assert trial.domain.region
    wedges = find_wedges(problem, trial.domain, conditions)
    return replace(trial, wedges=tuple(wedges), holes=find_holes(trial.domain.region, wedges[0]))


def _trial(
    problem: Problem,
    domain: Domain,
    conditions: Sequence[Condition],
    on_region: bool,
    is_local: bool = False,
    is_lean: bool = False,
) -> Trial:
    lifts = [boundary_formula(unknown, problem) for unknown in range(len(problem.names.unknowns))]
    faces = [face for condition in conditions if (face := as_face(condition, problem, lifts))]
    parts, built, pins = [], [], []
    for unknown, lift in enumerate(lifts):
        level, on_shapes = sp.S.One, list[Condition]()
        if domain.region and on_region:
            lift, level, on_shapes = levels.on_region(unknown, conditions, problem)
        ansatz, on_faces = _with_faces(
            Ansatz(lift, Form(level), (), level),
            [f for f in faces if f.unknown == unknown],
            problem,
            is_local or is_lean,
        )
        built += on_shapes + on_faces
        for condition in () if is_local else conditions:
            if not ansatz.form.pin and (pinned := _with_pin(ansatz, unknown, condition, problem)):
                ansatz = pinned
                pins.append(condition)
        parts.append(ansatz)
    return Trial(domain, tuple(parts), tuple(c for c in conditions if c not in built + pins), tuple(pins))


def _with_faces(
    ansatz: Ansatz, faces: list[Face], problem: Problem, only_factors: bool
) -> tuple[Ansatz, list[Condition]]:
    accepted, first = list[Face](), ansatz.lift
    # Where data clash, the later axis gives way; that should be time.
    for axis in sorted({face.axis for face in faces}, key=lambda axis: (axis not in problem.domain.space, axis)):
        own = [face for face in faces if face.axis == axis]
        _rule(own, problem)  # which refuses conditions that repeat
        own = _with_factors(own) if only_factors else own
        if not (own := [face for face in own if all(agree(face, other, problem) for other in accepted)]):
            continue
        rule = _rule(own, problem)
        is_met = all(face.is_met for face in [*accepted, *own]) and ansatz.level == 1
        lift = ansatz.lift if is_met else corrected(ansatz.lift, rule, [face.datum for face in own])
        if only_factors and problem.is_beyond_grids and size(lift) > max(_LARGEST_LIFT, _LIFT_GROWTH * size(first)):
            continue
        if ansatz.level != 1 and not levels.matches_on_rim(lift, ansatz.level, lift - ansatz.lift, problem):
            continue
        form = ansatz.form
        if (factor := vanishing_factor(rule, problem.box[axis])) is None:
            form = replace(form, projections=(*form.projections, rule))
        else:
            form = replace(form, weight=form.weight * factor)
        ansatz = replace(ansatz, lift=lift, form=form, rules=(*ansatz.rules, rule))
        accepted += own
    return ansatz, [face.condition for face in accepted]


def _with_factors(faces: list[Face]) -> list[Face]:
    """Those that fix a value, or a derivative whose lower ones are all fixed too: each is a factor of w."""
    alone = {face.functional[0][:2] for face in faces if len(face.functional) == 1}
    return [
        face
        for face in faces
        for (position, order, _), *more in [face.functional]
        if not more and all((position, lower) in alone for lower in range(order))
    ]


def _rule(faces: list[Face], problem: Problem) -> Rule:
    axis = faces[0].axis
    if rule := cardinal_rule(axis, tuple(face.functional for face in faces), problem.box[axis]):
        return rule
    cause = "this condition repeats or contradicts another at the same place"
    raise InputError(cause, faces[-1].condition.place, "Move one of them to where a condition is missing.")


def _with_pin(ansatz: Ansatz, unknown: int, condition: Condition, problem: Problem) -> Ansatz | None:
    """Builds in a value given at one point of several dimensions."""
    jet, *more = jets_in(condition.residual)
    if more or jet.unknown != unknown or any(jet.alpha) or not 1 < len(jet.place) == len(problem.box):
        return None
    if not (parts := linear_parts(condition)) or symbols_in(parts[1]):
        return None
    profile = ansatz.level
    for rule in ansatz.rules:
        low = problem.box[rule.axis][0]
        length = lengths(problem.box)[rule.axis]
        powers = (
            ((coordinate(rule.axis) - number(low)) / number(length)) ** power
            for power in range(2 * len(rule.functionals) + 2)
        )
        free = (corrected(power, rule, [sp.S.Zero] * len(rule.functionals)) for power in powers)
        profile *= next((factor for factor in free if abs(value_of(at(factor, jet.place))) > _LEAST_FACTOR), sp.S.Zero)
    if abs(height := value_of(at(profile, jet.place))) < _LEAST_HEIGHT:
        return None
    profile = profile / number(height)
    lift = ansatz.lift + profile * (parts[1] - at(ansatz.lift, jet.place))
    return replace(ansatz, lift=lift, form=replace(ansatz.form, pin=Pin(jet.place, profile)))
