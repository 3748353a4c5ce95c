"""What a stored result holds: all of the analysis, once, and nothing of other rows."""

import dataclasses
import pickle
import struct
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import Ridge

import pytfb

from .common import FRAME, QUICK, X, d, make_study, run, y
from .test_released import STORED

ROWS = np.arange(160)
PEOPLE = [f"person-{k:03d}" for k in ROWS]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "effect.tfb"


def unzipped(out, path):
    out.save(path)
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def assert_same(found, expected, where="analysis"):
    assert type(found) is type(expected) or np.isscalar(expected), where
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name), f"{where}.{field.name}")
    elif isinstance(expected, dict):
        assert list(found) == list(expected), where
        assert_same(list(found.values()), list(expected.values()), where)
    elif isinstance(expected, list | tuple):
        for k, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{where}[{k}]")
    else:
        np.testing.assert_array_equal(found, expected, where, strict=isinstance(expected, np.ndarray))


@pytest.mark.parametrize(
    "options",
    [
        *({"fit": fit} for fit in QUICK),
        {"fit": "logit", "y": y > 0},
        {"fit": Ridge(), "bstrap_reps": 10},
        {"fit": "bart", "propensity": True},
        {"fit": "auto"},
        {"estimand": "ato", "strata": ROWS // 40},
        {"d": np.where(d, 1 + ROWS % 2, 0), "reference": 0},
        {"target": X[:30], "target_weights": 1 + ROWS[:30]},
        {"y": np.where(ROWS % 9, y, np.nan), "missing_outcome": "weight"},
        {"X": FRAME[["a", "b"]].assign(constant=1), "X_t": FRAME[["b", "c"]].assign(b=FRAME.b**2)},
        {"X": FRAME[["a"]].assign(site=(ROWS // 8).astype(str) + np.array("s", dtype=object))},
    ],
    ids=lambda options: str(options.get("fit", list(options))),
)
def test_no_field_of_any_record_is_lost(options, path):
    out = run(folds=2, cluster=ROWS // 8, sampling_weights=1 + ROWS % 3, **{"estimand": "ate", **options})
    out.save(path)
    assert_same(pytfb.load(path)._analysis, out._analysis)


def test_each_column_is_stored_once(path):
    frame = FRAME[["a", "b", "c"]].assign(constant=1)
    out = run(frame, fit="bart", estimand="ate", propensity=True, ntree=2, ndpost=10)
    out.save(path)
    with np.load(path) as members:
        arrays = [members[name] for name in members if name.startswith("arrays")]
    columns = [column for array in arrays if len(array) == 160 for column in array.reshape(160, -1).T]
    for column in (X[:, 0], y, out.yhats.yhat_c):
        assert sum(np.array_equal(column, stored) for stored in columns) == 1
    assert all(array.itemsize == 1 for array in arrays if array.dtype.kind == "i" and len(array) == 160)


def test_indicators_take_little_room(path):
    big_X, big_d, big_y = make_study(4000, 1)
    frame = pd.DataFrame({"x": big_X[:, 0], "site": pd.Categorical(np.arange(4000) % 40)})
    (out := run(frame, big_d, big_y)).save(path)
    assert path.stat().st_size < 4000 * 40 * 8 / 5 and pytfb.load(path) == out


def test_a_released_models_propensity_is_not_taken_for_a_covariate(tmp_path):
    for name in ("auto, att", "bart, propensity"):
        out = pytfb.load(zipfile.ZipFile(STORED / "0.2.0.zip").extract(f"{name}.tfb", tmp_path))
        for arm in out._analysis.setup.modelled.values():
            assert arm.design.named(arm.design.derived) == ["propensity"]


@pytest.mark.parametrize(
    "index",
    [
        pd.CategoricalIndex(PEOPLE),
        pd.MultiIndex.from_arrays([PEOPLE, ROWS % 2]),
        pd.MultiIndex.from_arrays([pd.Categorical(PEOPLE), ROWS % 2]),
    ],
    ids=["categories", "levels", "both"],
)
def test_an_index_forgets_who_was_filtered_out(index, path):
    data = FRAME.set_axis(index)[ROWS != 7]
    out = run(["a", "b"], "treat", "out", data=data, folds=2)
    baseline = pytfb.baselines.difference_in_means(["a"], "treat", "out", data=data)
    for stored in (unzipped(baseline, path), unzipped(out, path), pickle.dumps(out), pickle.dumps(out.sample_1)):
        assert b"person-007" not in stored and b"person-008" in stored
    loaded = pytfb.load(path)
    assert data.assign(w=loaded.weights).w.tolist() == out.weights.tolist()
    assert loaded.subgroups(data.c > 0) == out.subgroups(data.c > 0)


CLINICS = pd.Categorical.from_codes(np.where(ROWS < 4, 2, ROWS % 2), ["north", "south", "withdrawn"])


@pytest.mark.parametrize(
    "covariates",
    [["a", "clinic"], "~ a + clinic", "~ b + a:clinic", "~ a + I(clinic == 'north')", "~ a + factor(clinic)", "~ ."],
)
@pytest.mark.parametrize("how", ["filtered", "omitted", "weight 0", "polars"])
def test_a_level_that_no_analysed_row_has_is_not_stored(covariates, how, path):
    data, options = FRAME.assign(clinic=CLINICS), {}
    if how == "filtered":
        data = data[4:]
    elif how == "omitted":
        data, options = data.assign(out=data.out.where(ROWS >= 4)), {"na_action": "omit"}
    elif how == "weight 0":
        options = {"sampling_weights": (ROWS >= 4) * 1.0}
    else:
        data = pl.from_pandas(FRAME).with_columns(clinic=pl.Series(list(CLINICS), dtype=pl.Enum(CLINICS.categories)))[
            4:
        ]
    out = run(covariates, "treat", "out", data=data, X_c=covariates, **options)
    for stored in (unzipped(out, path), pickle.dumps(out), pickle.dumps(out.subgroups("clinic"))):
        assert b"withdrawn" not in stored
    assert pytfb.load(path).balance().equals(out.balance())


def test_nor_is_an_unused_level_of_the_treatment_the_design_or_the_target(path):
    def coded(codes):
        return pd.Categorical.from_codes(codes, [*(f"used {k}" for k in range(codes.max() + 1)), "withdrawn"])

    columns = {"arm": d * (1 + ROWS % 2), "clinic": ROWS // 3 % 2, "site": ROWS // 4, "region": ROWS // 80}
    data = FRAME.assign(**{name: coded(codes) for name, codes in columns.items()})
    options = {"reference": "used 0", "cluster": "site", "strata": "region", "target": data[:50]}
    out = run(["a", "clinic"], "arm", "out", estimand="ate", data=data, **options)
    assert b"withdrawn" not in unzipped(out, path) + pickle.dumps(out)


def test_nor_does_a_warning_name_it():
    out = run("~ a + I(clinic == 'east')", "treat", "out", data=FRAME.assign(clinic=CLINICS)[4:])
    assert out.warnings[0].endswith("Its values are 'north', 'south'.")


@pytest.mark.parametrize(
    "covariates", [["a", "site", "g"], "~ site + g + a", "~ 0 + site + g + a", "~ a + factor(site) + g"]
)
@pytest.mark.parametrize("label", ["a withdrawn", "s3 withdrawn"], ids=["first level", "later level"])
def test_nor_a_cluster_that_was_left_out_for_lack_of_controls(covariates, label):
    data = FRAME.assign(site=np.where(ROWS < 6, label, [f"s{k // 20}" for k in ROWS]), treat=np.where(ROWS < 6, 1, d))
    data["g"] = np.array(["u", "v", "w"])[ROWS % 3]
    out, filtered = (run(covariates, "treat", "out", data=rows, cluster="site", folds=2) for rows in (data, data[6:]))
    assert b"withdrawn" not in pickle.dumps(out)
    assert_same(*(pickle.loads(pickle.dumps(each))._analysis.setup.study.covariates for each in (out, filtered)))
    assert out.estimate == pytest.approx(filtered.estimate)


def test_no_value_of_an_omitted_row_is_stored(path):
    data = FRAME.assign(a=FRAME.a.where(ROWS != 3, 1.23456789), out=FRAME.out.where(ROWS != 3))
    out = run(["a", "b"], "treat", "out", data=data, na_action="omit")
    assert struct.pack("d", 1.23456789) not in unzipped(out, path) + pickle.dumps(out)


def test_a_spoilt_byte_is_named_or_harmless(path):
    (out := run(*make_study(1000, 2))).save(path)
    sound, archive = path.read_bytes(), zipfile.ZipFile(path)
    largest = max(archive.infolist(), key=lambda member: member.file_size).header_offset
    directory = archive.start_dir
    for at in [*range(40), *range(largest, largest + 150), *range(directory, directory + 60), *range(-22, 0)]:
        spoilt = bytearray(sound)
        spoilt[at] = ord(",")
        path.write_bytes(spoilt)
        try:
            assert pytfb.load(path) == out
        except ValueError as error:
            assert "effect.tfb" in str(error)


def test_a_damaged_pickle_says_so():
    with pytest.raises(ValueError, match="pickled result is damaged"):
        pickle.loads(pickle.dumps(run(d=d)).replace(b'"covariates"', b'"covariateZ"'))
