"""What N turned out to be: in a few words for programs, and in plain ones for people."""

from cmfn_cli.model.family import Family
from cmfn_cli.model.fields import Patch
from cmfn_cli.model.network import Network
from cmfn_cli.solver.outcome import Outcome


def representation(outcome: Outcome) -> str:
    if not outcome.stretches:
        return "a family" if isinstance(outcome.fields, Family) else "one network"
    largest = max((stretch.mesh for stretch in outcome.stretches), key=lambda mesh: mesh.cells)
    count = len(outcome.stretches)
    return f"{count} windows of up to {largest}" if count > 1 else str(largest)


def _network(network: Network) -> str:
    """The last unit of a trained one stands for the output's bias; the first of fixed ones is constant."""
    *inner, last = (len(biases) for _, biases in network.layers)
    if not inner and not network.layers[0][0][:, 0].any():
        return f"{last} fixed random units"
    return f"a trained network of {' by '.join(map(str, [*inner, last - 1]))} {network.activation} units"


def explanation(outcome: Outcome) -> str:
    if isinstance(fields := outcome.fields, Family):
        return str(fields)
    terms = fields.functions[0].terms if isinstance(fields, Patch) else ()
    units = [getattr(part, "units", None) for term in terms for part in term.parts]
    if networks := [each for each in units if isinstance(each, Network)]:
        names = list(map(_network, networks))
        return " and ".join(names) + (", weighted by least squares" if "fixed" in names[-1] else "")
    if not outcome.stretches:
        return "zero, since nothing was solved"
    return f"polynomials{' and singular terms' * any(units)} on {representation(outcome)}"
