"""The length and accuracy of a march's windows, on made-up evidence whose right answer is known."""

from itertools import product

import numpy as np
import pytest

from cmfn_cli.solver.stopping import Outlook
from cmfn_cli.studies.march import accuracy
from cmfn_cli.studies.march.character import Character
from cmfn_cli.studies.march.pace import Pace
from cmfn_cli.studies.march.run import Trend, next_length


@pytest.mark.parametrize("degree", [3, 7, 22])
@pytest.mark.parametrize("length", [1e-6, 1.1, 1e3])
def test_windows_settle_just_under_the_longest_that_the_error_allows(degree, length):
    """The error is the length to the power of the degree, so that 1 is the longest."""
    rejections, excesses = 0, []
    for _ in range(20):
        excesses.append(length**degree)
        length = next_length(length, excesses[-1], degree, rejections)
        rejections = rejections + 1 if excesses[-1] > 1 else 0
    assert 0.1 < excesses[-1] < 0.5 and excesses[-1] == pytest.approx(excesses[-2])
    assert sum(excess > 1 for excess in excesses) <= 4


@pytest.mark.parametrize(("share", "end"), [(2.0, 0.0), (0.2, 1.0)])
def test_windows_keep_up_with_an_ideal_length_that_changes_steadily(share, end):
    """It is a share of the distance from a singular point, which lies behind or ahead."""
    trend, position, degree, excesses = Trend(), 1e-9, 9, []
    length = 0.5 * share * abs(position - end)
    for _ in range(12):
        excesses.append(excess := (length / (share * abs(position - end))) ** degree)
        position += length
        length = next_length(length, min(excess, 1), degree, 0, trend.after(length, excess, degree))
    assert all(0.1 < excess < 0.6 for excess in excesses[-3:])


def test_a_rejection_shortens_the_window_and_repeated_ones_do_so_more():
    for excess in (1.001, 1e300, np.inf, np.nan):
        assert 0 < next_length(1.0, excess, 5, 0) <= 0.8
    assert next_length(1.0, 2.0, 5, 3) < next_length(1.0, 2.0, 5, 1) < next_length(1.0, 2.0, 5, 0)
    assert 1 < next_length(1.0, 0.0, 5, 1) < next_length(1.0, 0.0, 5, 0) <= 4


CHARACTERS = [Character(*each) for each in product([1, 2, 3], *[[True, False]] * 5)]


def test_a_run_is_finer_than_its_companion_in_every_way():
    for error, character in product(10.0 ** -np.arange(2, 17), CHARACTERS):
        companion, run = accuracy.pair_at(error, character, 0)
        assert 1e-15 < run.error < companion.error
        assert run.stages > companion.stages and run.points > companion.points
        assert companion.perturbed and not run.perturbed


@pytest.mark.parametrize("growth", [1, 10, 1e3])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_few_marches_reach_the_tolerance_and_none_goes_far_past_it(growth, tolerance):
    errors = [(ladder := accuracy.Ladder(tolerance, Character(1))).first]
    while growth * errors[-1] > tolerance and len(errors) < 10:
        errors.append(ladder.after_covering(errors[-1], growth * errors[-1], tolerance))
    assert len(errors) <= 3 and tolerance / 10 < growth * errors[-1] <= tolerance


def test_marches_stop_at_rounding():
    errors = [(ladder := accuracy.Ladder(1e-6, Character(1))).first]
    while errors[-1] and len(errors) < 10:
        errors.append(ladder.after_covering(errors[-1], 1.0, 1e-6))
    assert errors[-1] is None and errors[-2] < 1e-12


def test_a_march_stalls_only_after_a_fair_try():
    ladder = accuracy.Ladder(1e-4, Character(1))
    pairs = [(3e-3, 1.5e-3), (2e-4, 1.9e-3), (4e-5, 5e-4), (1e-6, 5e-4), (1e-7, 4e-4)]
    assert [ladder.has_stalled(*pair) for pair in pairs] == [False, False, False, False, True]


def test_a_slow_march_first_covers_the_span_and_then_settles_for_half_the_digits():
    ladder = accuracy.Ladder(1e-8, Character(2))
    rougher = ladder.after_giving_up(ladder.first)
    assert rougher > ladder.first and ladder.after_giving_up(rougher) is None
    finest = ladder.after_covering(rougher, rougher, 1e-8)
    assert (halfway := ladder.after_giving_up(finest)) == pytest.approx((rougher * finest) ** 0.5)
    assert ladder.after_covering(halfway, halfway, 1e-8) is None


def paced(shares, guide=None):
    """With a second for each window."""
    pace = Pace(guide)
    for second, share in enumerate(shares, 1):
        pace.note(share, second)
    return pace


def test_the_rest_of_a_march_is_forecast_from_its_pace():
    assert paced(np.arange(1, 41) / 1000).seconds_left() == pytest.approx(960)
    assert paced(2.0 ** np.arange(-60, -20)).seconds_left() == pytest.approx(21, rel=0.05)
    assert paced([1e-9, 2e-9]).seconds_left() == 0


def test_an_earlier_march_shows_where_the_work_lies():
    shares = np.r_[np.arange(1, 91) / 9000, np.linspace(0.1, 1, 10)]
    assert paced(shares[:40], guide=paced(shares)).seconds_left() == pytest.approx(60)


def test_rounds_stop_early_only_if_they_are_costly_and_far_from_the_tolerance():
    def gives_up(gain, growth, remaining):
        outlook = Outlook(1e-6)
        return [outlook.seconds_needed(1e-2 / gain**k, 3 * growth**k, remaining) for k in range(1, 4)][-1] > 0

    assert gives_up(gain=2, growth=2, remaining=600)
    assert not gives_up(gain=10, growth=2, remaining=600)
    assert not gives_up(gain=2, growth=2, remaining=1e6)
    assert not gives_up(gain=1.1, growth=1, remaining=1)
