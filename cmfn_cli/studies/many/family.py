"""A family, interpolated between ordinary solves, and tested on others at random values of its parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmfn_cli.algebra.leja import Interpolant
from cmfn_cli.algebra.reduction import skeleton
from cmfn_cli.arrays import Array, lengths
from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Function
from cmfn_cli.solver.monitor import Monitor
from cmfn_cli.solver.outcome import NO_DIGITS, Fault, Outcome
from cmfn_cli.spaces.rows import Site
from cmfn_cli.spaces.task import Task
from cmfn_cli.studies.distance import resolving_site
from cmfn_cli.studies.many.forecast import out_of_reach
from cmfn_cli.studies.many.importance import ImportanceSample
from cmfn_cli.studies.many.members import Member, MemberFailed, solve_member
from cmfn_cli.studies.many.poles import find_pole
from cmfn_cli.studies.many.rare import Place, rare_error, rare_places
from cmfn_cli.symbolic.series import chebyshev_products

_SKELETON_SHARE = 1 / 5  # of the tolerance
_GROWTH = 1.25  # in members, from one test to the next
_LEAST_TESTS, _TEST_SHARE = 10, 0.08  # members; and of those interpolated
_CONFIRMING = 30  # further tests of an estimate that meets the tolerance, or the first lucky one would end the solve
_MOST_MEMBERS, _MOST_KEPT = 5000, 200
_SNAPSHOT_POINTS, _TEST_POINTS = 3000, 1500  # for all the members together, and for each test
_SAFETY = 1.4  # the tests' errors have a long tail, which their standard error understates
_CONFIDENCE = 3.0  # standard errors
_HISTORY, _OPTIMISM = 5, 2.0  # tests from which the error's rate of fall is taken; a factor on that rate
_UNCHECKED = 1.5  # times the tolerance
_TOO_ROUGH = Fault("unresolved", "the solution depends too roughly on the parameters. Narrow their intervals.")


class _Test(NamedTuple):
    member: Member
    points: Array  # of the family; they resolve the member
    measure: Array
    values: Array


class FamilyStudy:
    def __init__(self, task: Task, axes: tuple[int, ...], tolerance: float, monitor: Monitor) -> None:
        self.task, self.problem, self.axes, self.tolerance, self.monitor = task, task.problem, axes, tolerance, monitor
        self.others = [axis for axis in range(len(task.problem.box)) if axis not in axes]
        self.box = tuple(task.problem.box[axis] for axis in axes)
        self.generator = np.random.default_rng(task.problem.settings.seed)
        self.members = list[Member]()
        self.tests = list[_Test]()
        self._places = ImportanceSample(len(axes), self.generator)
        self._snapshots = list[Array]()
        self._rare_tests = dict[Place, _Test]()
        self.has_failed = False  # whether some member has no solution that can be vouched for

    def solve(self) -> Outcome:
        try:
            with self.monitor.stage("family"):
                return self._without_poles(self._refined())
        except MemberFailed as failure:
            self.has_failed, best = True, self.monitor.best
            return Outcome(best.fields if best else self.task.guess, NO_DIGITS, failure.args[0])

    def _without_poles(self, found: Outcome) -> Outcome:
        members = [*self.members, *(each.member for each in self.tests)]
        if found.estimate < NO_DIGITS and (pole := find_pole(members, self.box, self._solved)) is not None:
            where = self.problem.names.of_point(pole, self.axes, 4)
            message = (
                f"the family passes through a resonance near {where}, where it has no single solution. Leave that out."
            )
            raise MemberFailed(Fault("no_solution", message))
        return found

    def _refined(self) -> Outcome:
        best = Outcome(self.task.guess, NO_DIGITS)
        estimates = list[float]()
        began = self.monitor.remaining
        self._add_tests(_LEAST_TESTS)
        interpolant = Interpolant(self._sample, len(self.axes))
        while len(self.members) < _MOST_MEMBERS:
            wanted = max(_GROWTH * len(self.members), len(self.members) + len(self.axes) + 1)
            while len(self.members) < wanted:
                if not interpolant.refine():
                    return replace(best, fault=_TOO_ROUGH)
            family = self._family(interpolant.degrees)
            estimate = self._estimate(family, interpolant, best.estimate)
            self.monitor.step(estimate**2, f"estimated error {estimate:.1e}, {len(self.members)} members")
            if estimate < best.estimate:
                warnings = dict.fromkeys(text for each in self.members for text in each.outcome.warnings)
                best = Outcome(family, estimate, warnings=tuple(warnings)[:3])
            elif isinstance(best.fields, Family):  # the new tests may refute it
                best = replace(best, estimate=max(best.estimate, _SAFETY * self._tested(best.fields)))
            # It must not pass for converged, should the time run out in the search for poles.
            unchecked = _UNCHECKED * max(self.tolerance, self.problem.settings.tolerance)
            is_revised = self.monitor.best is not None and self.monitor.best.fields is best.fields
            self.monitor.offer(replace(best, estimate=max(best.estimate, unchecked)), replace=is_revised)
            if best.estimate <= self.tolerance:
                return best
            estimates.append(best.estimate)
            gain = estimates[-1 - _HISTORY] / best.estimate if estimates[_HISTORY:] else np.inf
            rate = _OPTIMISM * max(np.log(gain) / np.log(_GROWTH**_HISTORY), 1.0)
            if fault := out_of_reach(best.estimate / self.tolerance, rate, began, self.monitor.remaining):
                return replace(best, fault=fault if best.estimate < NO_DIGITS else _TOO_ROUGH)
        return replace(best, fault=_TOO_ROUGH)

    def _estimate(self, family: Family, interpolant: Interpolant, to_beat: float) -> float:
        guide = interpolant.recent_change(self._places.pool)
        due = math.ceil(_LEAST_TESTS + _TEST_SHARE * len(self.members)) - len(self.tests)
        for count in (max(due, 0), _CONFIRMING):
            self._add_tests(count, guide)
            estimate = _SAFETY * max(self._tested(family), interpolant.doubt)
            estimate += self._unseen(family, estimate) if estimate < to_beat else 0.0
            if estimate > self.tolerance:
                break
        return estimate

    def _in_box(self, point: Array) -> Array:
        return np.mean(self.box, axis=1) + lengths(self.box) / 2 * point

    def _solved(self, parameters: Array) -> Member:
        return solve_member(self.problem, self.axes, parameters, self.tolerance, self.monitor)

    def _placed(self, points: Array, parameters: Array) -> Array:
        """A member's points as the family's."""
        return np.c_[points, np.tile(parameters, (len(points), 1))][:, np.argsort([*self.others, *self.axes])]

    def _test(self, parameters: Array) -> _Test:
        own = self._solved(parameters)
        site = resolving_site(own.outcome, own.task, _TEST_POINTS, self.generator)
        return _Test(own, self._placed(site.points, parameters), site.measure, own.values(site.points))

    def _add_tests(self, count: int, guide: Array | None = None) -> None:
        self.tests += [self._test(self._in_box(point)) for point in self._places.draw(count, guide)]

    def _sizes(self) -> Array:
        squares = [each.member.sizes**2 for each in self.tests]
        return np.maximum(np.sqrt(np.average(squares, axis=0, weights=self._places.weights)), 1e-300)

    @cached_property
    def _common(self) -> tuple[Site, Array]:
        """Where every member is sampled, and the sizes that it is divided by: both from the first tests."""
        points = np.vstack([t.points for t in self.tests])
        measure = np.concatenate([t.measure for t in self.tests])
        chosen = self.generator.permutation(len(points))[:_SNAPSHOT_POINTS]
        return Site(points[chosen][:, self.others], measure[chosen] / measure[chosen].sum()), self._sizes()

    def _sample(self, point: Array) -> Array:
        """A new member less G, as a vector whose length is a relative size."""
        own = self._solved(self._in_box(point))
        site, sizes = self._common
        zero = (0,) * len(self.problem.box)
        points = self._placed(site.points, own.parameters)
        lifts = [Function(each.lift).jets(points, [zero])[zero] for each in self.task.trial.ansatz]
        self.members.append(own)
        self._snapshots.append(((own.values(site.points) - lifts) * np.sqrt(site.measure) / sizes[:, None]).ravel())
        return self._snapshots[-1]

    def _family(self, degrees: Array) -> Family:
        kept, coordinates = skeleton(np.array(self._snapshots), _SKELETON_SHARE * self.tolerance, _MOST_KEPT)
        parameters = np.array([each.parameters for each in self.members])
        series = np.linalg.solve(chebyshev_products(parameters, self.box, degrees), coordinates)
        return Family(
            self.axes,
            self.box,
            tuple(each.lift for each in self.task.trial.ansatz),
            tuple(self.members[index].outcome.fields for index in kept),
            parameters[kept],
            degrees,
            series @ np.linalg.pinv(coordinates[kept]),
        )

    def _squared_errors(self, family: Family, tests: Sequence[_Test]) -> Array:
        """For each test and unknown, with what the test itself may be off."""
        points = np.vstack([each.points for each in tests])
        zero = (0,) * len(self.problem.box)
        fitted = np.array([family.jets(unknown, points, [zero])[zero] for unknown in self.task.unknowns])
        parts = np.split(fitted, np.cumsum([len(each.points) for each in tests])[:-1], axis=1)
        errors = [
            np.sqrt((own - each.values) ** 2 @ each.measure) + each.member.outcome.estimate * each.member.sizes
            for own, each in zip(parts, tests, strict=True)
        ]
        return np.nan_to_num(errors / self._sizes(), nan=NO_DIGITS).clip(max=1e100) ** 2

    def _tested(self, family: Family) -> float:
        squares = self._places.weights[:, None] * self._squared_errors(family, self.tests)
        return float(np.sqrt(np.max(squares.mean(axis=0) + _CONFIDENCE * squares.std(axis=0) / len(squares) ** 0.5)))

    @cached_property
    def _rare_places(self) -> list[list[Place]]:
        return rare_places(self.problem, self.axes, self.tolerance, self.generator)

    def _unseen(self, family: Family, known: float) -> float:
        def squared_error(place: Place) -> Array:
            if place not in self._rare_tests:
                self._rare_tests[place] = self._test(np.array(place.parameters))
            return self._squared_errors(family, [self._rare_tests[place]])

        return max((rare_error(places, squared_error, known) for places in self._rare_places), default=0.0)
