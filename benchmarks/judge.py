"""A result's true error, and the verdicts on what the solver said of it."""

import re

import numpy as np

from benchmarks.quadrature import graded_rule

# These say that the solver fell short, and nothing about the problem. Any other status must be true of it.
HONEST = {"unresolved", "time_limit", "memory_limit", "rounding_limit", "no_convergence", "fit_not_converged"}
HONEST |= {"close_modes", "unsupported", "network_limit"}
_WIDEST = 5.0  # standard errors, as a root mean square over a fitted function
WORST = 1e3  # larger errors are recorded as this


def status_of_refusal(error):
    """`unsupported` if an InputError owns up to a gap or a stated limit; `refused` if it blames the problem."""
    owns_up = re.search("supported|the limit of", error.cause) and not error.cause.startswith("the value is not")
    return "unsupported" if owns_up else "refused"


def _quadrature(case, solution):
    """An array for each coordinate, and the square roots of the weights."""
    features = [case.features.get(name, ()) for name in solution.coordinates]
    points, weights = case.rule or graded_rule(solution.domain.box, features)
    inside = solution.domain.contains(points)
    return points[inside].T, np.sqrt(weights[inside])


def _unknown_errors(case, solution):
    """Relative L2 errors. An unknown that is truly zero is measured against the largest, and a missing value is 0."""
    arrays, roots = _quadrature(case, solution)
    truth = np.atleast_2d(case.truth(*arrays))
    values = np.nan_to_num(np.atleast_2d(solution(*arrays)))
    sizes = np.linalg.norm(truth * roots, axis=1)
    return np.linalg.norm((values - truth) * roots, axis=1) / np.where(sizes > 0, sizes, sizes.max())


def _constant_errors(case, solution):
    return [abs(np.nan_to_num(solution.fitted.get(name, 0)) / value - 1) for name, value in case.constants.items()]


def deviations(case, solution):
    """Of the fitted functions from the true ones, in their own standard errors, at evenly spread points."""
    arrays = solution.domain.sample(200).T
    return np.array(
        [
            (solution.evaluate(name, *arrays) - truth(*arrays)) / solution.evaluate(f"{name}_error", *arrays)
            for name, truth in case.functions.items()
        ]
    ).ravel()


def _spectrum_errors(case, solution):
    """Each eigenvalue against the true one of its rank, and each mode against the nearest true one of norm 1."""
    count = case.problem["eigenvalue"]["count"]
    if len(solution.eigenvalues) != count:
        return [1.0]
    arrays, roots = _quadrature(case, solution)
    errors, first = [], 0
    for value, modes in case.spectrum:
        if not (ranks := range(first, min(first + len(modes), count))):
            break
        found = np.stack([np.nan_to_num(solution(*arrays, mode=rank + 1)) * roots for rank in ranks], axis=1)
        basis = np.linalg.qr(np.stack([mode(*arrays) * roots for mode in modes], axis=1)).Q
        shares = basis.conj().T @ found
        errors += [abs(solution.eigenvalues[rank] / value - 1) for rank in ranks]
        if np.linalg.matrix_rank(shares, tol=1e-3) < len(ranks):  # a foreign mode, or one given twice
            errors.append(1.0)
        else:
            errors += list(np.linalg.norm(found - basis @ (shares / np.linalg.norm(shares, axis=0)), axis=0))
        first += len(modes)
    return errors


def true_error(case, solution):
    """The worst relative error of any unknown, constant, eigenvalue or mode; nan if there is no truth."""
    if not case.is_well_posed:
        return np.nan
    with np.errstate(over="ignore"):
        if case.functions:  # noise moves the solution, and the bands are judged instead
            return np.nan
        if case.spectrum:
            errors = _spectrum_errors(case, solution)
        else:
            errors = [*_unknown_errors(case, solution), *_constant_errors(case, solution)]
    if np.isnan(errors).any():
        raise ArithmeticError("the true error is not a number, so nothing can be judged")
    return float(min(max(errors), WORST))


def verdicts(case, status, estimate, error, deviation=np.nan):
    """What is wrong with a result: nothing, if it can be trusted."""
    excused = {"converged", *HONEST, *case.causes} | (set() if case.is_well_posed else {"refused"})
    tolerance = case.problem["solver"]["tolerance"]
    found = {
        "FALSELY CONVERGED": status == "converged" and not (case.functions or error <= tolerance),
        "TOO HOPEFUL": error > max(10 * estimate, case.floor) or deviation > _WIDEST,
        "FALSE CAUSE": status not in excused,
    }
    return [verdict for verdict, holds in found.items() if holds]
