"""What earlier releases stored and promised. The files in stored/ are never regenerated."""

import functools
import gzip
import importlib
import inspect
import json
import pickle
import re
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pytfb

STORED = Path(__file__).parent / "stored"
API = {release: json.loads((STORED / f"{release}-api.json").read_text()) for release in ("0.1.0", "0.2.0", "0.3.0")}
# pandas 2 cannot read pandas 3's own pickles of text, whatever holds them.
ARCHIVES = [f"0.1.0-pandas-{major}.zip" for major in (2, 3) if major <= int(pd.__version__[0])]
ARCHIVES += ["format-2.zip", "0.2.0.zip", "format-3.zip", "0.3.0.zip"]


@functools.cache
def contents(archive):
    return json.loads(zipfile.ZipFile(STORED / archive).read("contents.json"))


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column) for name, column in value.items()}
    if isinstance(value, pd.Series):
        return dict(zip(map(str, value.index), map(plain, value.tolist()), strict=True))
    if hasattr(value, "items"):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else None if value is pd.NA else value


def assert_holds(found, expected):
    """Everything expected is there. Later releases may add fields."""
    if isinstance(expected, dict):
        for name, part in expected.items():
            assert_holds(found[name], part)
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10)
    else:
        assert found == expected


def shown(thing, wanted, given):
    readers = {
        "class": lambda: type(thing).__name__,
        "fields": lambda: plain(thing),
        "attributes": lambda: plain(vars(thing)),
        "tidy": lambda: plain(thing.tidy()),
        "warnings": lambda: list(thing.warnings),
        "smd_before": lambda: plain(thing.balance().smd_before),
        "smd_after": lambda: plain(thing.balance().smd_after),
        "means": lambda: plain(thing.means),
        "pairwise": lambda: plain(thing.pairwise()),
        "pooled_weights": lambda: plain(thing.pooled_weights),
        "arrays": lambda: plain(thing.to_dict(matrices=False)),
        "subgroups": lambda: plain(thing.subgroups(np.array(given["groups"])).table),
        "chi_q_path": lambda: thing.chi_q_path([0.3]).estimate.tolist(),
        "predict": lambda: plain(getattr(found := thing.predict(pd.DataFrame(given["new rows"])), "fit", found)),
        "text": lambda: repr(thing),
        "latex": lambda: thing.to_latex(),
        "summary": lambda: str(thing.summary()),
        "table": lambda: plain(thing.table),
        "p_equal": lambda: thing.p_equal,
        "df": lambda: thing.df,
        "simultaneous": lambda: plain(thing.pairwise(simultaneous=True)),
        "ratio": lambda: plain(thing.contrast("ratio")),
        "verdicts": lambda: plain(thing.balance().verdict),
        "fmi": lambda: plain(thing.fmi),
        "scores": lambda: plain(np.asarray(thing.scores)),
        "sensitivity": lambda: plain({name: thing.sensitivity()[name] for name in wanted["sensitivity"]}),
        "difference": lambda: plain(thing.difference(*thing.table.index[:2])),
        "names": lambda: [name for name in wanted["names"] if hasattr(thing, name)],
    }
    found = {name: readers[name]() for name in wanted}
    for name in {"text", "latex", "summary"} & set(wanted):
        assert_says(found[name], wanted[name])
        found[name] = wanted[name]
    return found


NUMBER = re.compile(r"(?<![\w.])(< )?(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)")


def numbers_in(line):
    """The range of values that each printed number may stand for."""
    for below, text in NUMBER.findall(line):
        value = Decimal(text.replace(",", ""))
        half = Decimal(10) ** value.as_tuple().exponent / 2
        yield (0, value) if below else (value - half, value + half)


def assert_says(text, earlier):
    """Layout and digits may change. The numbers of each earlier line are still on one line, in order."""

    def holds(line, wanted):
        shown = numbers_in(line)
        return all(any(low <= top and bottom <= high for low, high in shown) for bottom, top in numbers_in(wanted))

    assert [line for line in earlier.splitlines() if not any(holds(own, line) for own in text.splitlines())] == []
    warned = (own.partition("Warning: ")[2].split() for own in (text, earlier))
    assert next(warned) == next(warned)


def stored_objects(archive):
    members = zipfile.ZipFile(STORED / archive).namelist()
    return [(archive, member) for member in members if member != "contents.json"]


@pytest.mark.parametrize(("archive", "member"), [each for archive in ARCHIVES for each in stored_objects(archive)])
def test_a_stored_object_opens_whole_and_can_be_stored_again(archive, member, tmp_path):
    members, name = zipfile.ZipFile(STORED / archive), Path(member).stem
    expected = dict(contents(archive)["shown"][name])
    if member.endswith(".tfb"):
        thing = pytfb.load(members.extract(member, tmp_path))
    else:
        thing = pickle.loads(members.read(member))
    if name == "krls, kernelfn" and sys.version_info[:2] != (3, 11):
        # Its compiled code would crash this Python.
        with pytest.raises(pytfb.InputError, match="needs your kernelfn"):
            thing.chi_q_path([0.3])
        del expected["chi_q_path"]
        assert_holds(plain(thing.to_dict(matrices=False)), {"weights": expected.pop("fields")["weights"]})
    # What fits or solves again is slow, and holds of the object if it holds of its copy.
    stated = {name: part for name, part in expected.items() if name not in ("subgroups", "chi_q_path", "sensitivity")}
    for copy, wanted in ((thing, stated), (pickle.loads(pickle.dumps(thing)), expected)):
        assert_holds(shown(copy, wanted, contents(archive)), wanted)
    if isinstance(thing, pytfb.Effect):
        thing.save(tmp_path / "again")
        assert str(pytfb.load(tmp_path / "again").summary()) == str(thing.summary())
        assert np.diff(thing.means.estimate)[0] == pytest.approx(thing.table.estimate.iloc[0])


def flattened(tree):
    if isinstance(tree, dict):
        return np.concatenate([flattened(value) for value in tree.values()])
    return np.ravel(tree) if np.asarray(tree).dtype.kind in "biuf" else np.empty(0)


def test_the_first_stored_results_still_open():
    if int(pd.__version__[0]) < 3:
        pytest.importorskip("pandas", "3", reason="the file holds pandas 3's own pickles")
    stored = pickle.loads(gzip.decompress((STORED / "format-1.pickle.gz").read_bytes()))
    assert len(stored) == 10
    for result, expected in stored:
        found = result.to_dict() if isinstance(result, pytfb.Record) else result.V
        np.testing.assert_allclose(flattened(found), flattened(expected), 1e-7, 1e-10)
        if isinstance(result, pytfb.Effect):
            assert "Estimate" in str(result.summary())
            assert "X1" in result.balance().index


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in API for name in API[release]])
def test_a_released_name_takes_what_it_took(release, name):
    promised = API[release][name]
    module, path = name.split(":")
    thing = functools.reduce(getattr, path.split("."), importlib.import_module(module))
    if "." not in path:
        assert path in sys.modules[module].__all__
    assert set(promised.get("bases", ())) <= {base.__name__ for base in getattr(thing, "__mro__", ())}
    if "parameters" in promised:
        old = promised["parameters"]
        new = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]
        assert [parameter for parameter in new if parameter in old] == old
        assert all(kind == "KEYWORD_ONLY" and default for _, kind, default in (p for p in new if p not in old))


@functools.cache
def fresh_objects():
    """One of each class whose attributes are fields of the object, which its class does not list."""
    data = pytfb.datasets.tfb_sampledat1().head(120)
    X, y = data[["x1", "x2"]], data.y
    out, other = (
        pytfb.estimate(["x1", "x2"], "d", "y", data=rows, fit="ols", samples=1, seed=1)
        for rows in (data, data.assign(x1=data.x1.mask(data.index < 5, 0)))
    )
    made = [
        *(out, out.contrast(), out.subgroups(data.x1 > 0), out.projection("x1"), out.sensitivity()),
        pytfb.pool([out, other]),
        pytfb.baselines.difference_in_means(X, data.d, y, "att"),
        pytfb.krls(X, y),
        pytfb.lasso_bootstrap(X, y, bstrap_reps=5, seed=1),
        pytfb.gbart(X, y, ntree=5, ndpost=5, nskip=5, seed=1),
    ]
    return {type(thing).__name__: thing for thing in made}


@pytest.mark.filterwarnings("ignore::pytfb.TFBWarning")
@pytest.mark.parametrize("name", [name for name, promised in API["0.3.0"].items() if "attributes" in promised])
def test_a_new_object_has_the_attributes_that_were_released(name):
    thing = fresh_objects()[name.split(":")[1]]
    assert [attribute for attribute in API["0.3.0"][name]["attributes"] if not hasattr(thing, attribute)] == []
