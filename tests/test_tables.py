import numpy as np
import pytest
from helpers import LINE, solve

from cmfn_cli import InputError
from cmfn_cli.reading.tables import read_columns

CLEAN = "x,y\n0.25,1500\n-0.5,0.002\n"
ORDINARY = {
    "mark": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": ("Größe, März\r\n" + CLEAN).encode("cp1252"),
    "decimal commas": "x;y\n0,25;1500\n-0,5;2,0E-03\n",
    "quoted decimal commas": 'x,y\n"0,25",1500\n"-0,5","0,002"\n',
    "title": "Readings of x and y\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "x,y\n\n0.25,1500\n,\n-0.5,0.002\n \n",
    "spare columns": ',y,note,x,\n0,1500,"a, b",0.25,\n1,0.002,,-0.5,\n',
    "spaces": "#  x    y\n 0.25  1500\n −0.5  0.002",
    "units and capitals": "X [m], Y (K)\n0.25, 1500\n-0.5, 0.002",
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_tables(file, kind):
    values = read_columns(file(ORDINARY[kind], "table.csv"), ["x", "y"]).values
    assert {name: list(column) for name, column in values.items()} == {"x": [0.25, -0.5], "y": [1500, 0.002]}


def test_an_optional_value_may_be_missing(file):
    values = read_columns(file("x,u\n1,\n2,NA\n3,7\n", "table.csv"), ["x"], ["u", "v"]).values
    np.testing.assert_array_equal(values["u"], [np.nan, np.nan, 7])
    assert "v" not in values


@pytest.mark.parametrize(
    ("text", "line", "says"),
    [
        ("x,y\n0,25,1,5\n", 2, "more values than the header"),
        ('x,y\n1,"1,500"\n', 2, "thousands separator"),
        ("x;y\n1;1.5\n2;2,5\n", 3, "thousands separator"),
        ("x;y\n0,5;1.500\n", 2, "thousands separator"),
        ("x,y\n1,2\n3,abc\n", 3, "'abc' under 'y'"),
        ("x,y\n1,\n", 2, "missing"),
        ("x,yy\n1,2\n", 1, "Did you mean 'yy'"),
        ("1,2\n3,4\n", 1, "no header"),
        ("x,y,x\n1,2,3\n", 1, "two columns"),
        ("x,y\n", 1, "no rows"),
    ],
)
def test_unclear_tables_name_the_line(file, text, line, says):
    with pytest.raises(InputError, match=says) as raised:
        read_columns(file(text, "table.csv"), ["x", "y"])
    assert raised.value.place.line == line


def fitted(file, text):
    """The slope of u = a x, and the warnings."""
    data = str(file(text, "data.csv"))
    metrics = solve(LINE, "u'' = 0", "u(0) = 0; u(1) = a", fit={"a": 1}, data=data).metrics
    return metrics["fitted"]["a"], " ".join(metrics["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        *(f"x,u,{heading}\n0.6,1.2,0.1\n0.8,1.6,0.1\n" for heading in ("sigma", "std", "u_err", "Error")),
        "x,u,sigma\nm,K,K\n0.6,1.2,0.1\n0.8,1.6,0.1\n",
        '"x" "u" "sigma"\n"1" 0.6 1.2 0.1\n"2" 0.8 1.6 0.1\n',
        *(f"x,{heading},sigma_{heading}\n0.3,2,0.1\n" for heading in ("u'", "u_x", "du/dx")),
        "x,u,sigma,u',u'_err\n0.6,1.2,0.1,,\n0.8,,,2,0.125\n",
    ],
)
def test_a_fit_uses_every_column_that_it_can(file, text):
    found, warnings = fitted(file, text)
    assert found == pytest.approx({"value": 2, "standard_error": 0.1})
    assert "column" not in warnings


@pytest.mark.parametrize(("heading", "says"), [("humidity", "'humidity' will not be used"), ("u'", "has no sigma")])
def test_a_fit_names_the_columns_that_it_does_not_use(file, heading, says):
    found, warnings = fitted(file, f'x,{heading},note,u,sigma\n0.6,5,"two\nlines",1.2,0.1\n0.8,5,,1.6,0.1\n')
    assert found == pytest.approx({"value": 2, "standard_error": 0.1})
    assert says in warnings
