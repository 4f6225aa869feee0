"""The example problems, which ship with the package."""

import re
from pathlib import Path

from cmfn_cli.errors import InputError, Place, suggest


def _examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "problems"  # in a checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _field(path: Path, key: str) -> str:
    found = re.search(rf"(?m)^{key}: *(.*)$", path.read_text("utf-8"))
    return found[1] if found else ""


def listing() -> list[str]:
    lines = [f"{name:22}{_field(path, 'description')}" for name, path in _examples().items()]
    return [*lines, "", "Write one here with: cmfn new NAME"]


def write(name: str) -> list[str]:
    examples = _examples()
    if not (path := examples.get(name.removesuffix(".yaml").replace("-", "_").lower())):
        raise InputError(f"'{name}' is not an example", Place("cmfn new"), suggest(name, examples))
    sources = [path, *filter(Path.exists, [path.with_suffix(".csv")])]  # its data, or its table
    for source in sources:
        if Path(source.name).exists():
            raise InputError("this file already exists", Place(source.name), "Move it away first.")
    for source in sources:
        with open(source.name, "xb") as file:
            file.write(source.read_bytes())
    return [f"Wrote {' and '.join(source.name for source in sources)}. Next: cmfn solve {path.name}"]
