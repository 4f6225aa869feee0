"""A solution as a notebook shows it."""

import base64
from html import escape

from cmfn_cli.results.wording import in_words
from cmfn_cli.studies.solution import Solution


def as_html(solution: Solution) -> str:
    from cmfn_cli.results.canvas import png
    from cmfn_cli.results.picture import figure_of
    from cmfn_cli.results.scene import Scene

    metrics = solution.metrics
    error = f"estimated error {solution.estimated_error:.1e}" if solution.estimated_error < 1 else "no digit is sure"
    verdict = "converged" if solution.converged else f"NOT CONVERGED ({solution.status}): {metrics['message']}"
    rows = [(name, in_words(entry)) for name, entry in metrics.get("quantities", {}).items()]
    rows += [(name, f"{value}") for name, value in solution.fitted.items()]
    rows += [(f"eigenvalue {number}", f"{value:.12g}") for number, value in enumerate(solution.eigenvalues, 1)]
    rows += [("warning", text) for text in metrics.get("warnings", ())]
    table = "".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in rows)
    picture = base64.b64encode(png(figure_of(Scene(solution)))).decode()
    return (
        f"<p><strong>{escape(metrics['name'])}: {escape(verdict)}</strong>; {error}</p><table>{table}</table>"
        f'<img alt="The solution" style="max-width: 100%" src="data:image/png;base64,{picture}">'
    )
