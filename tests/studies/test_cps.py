import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl
from synthlib.core.mechanisms import draw_copies, least_squares
from synthlib.core.pivots import determinant_ratio, hypothesis_matrix, pooled_error
from synthlib.core.wald import partial_wald, whiten
from synthlib.studies import cps, ledger
from synthlib.studies.application import Application, _mardia


@pytest.mark.skipif("CPS2000_CSV" not in os.environ, reason="CPS2000_CSV names no file")
def test_the_recorded_march_2000_tables_can_be_made_again():
    study = cps.households(sl.datasets.read_cps2000(os.environ["CPS2000_CSV"]))
    assert (study.original.setting.n, study.original.setting.p) == (91, 18)
    made = ledger.recorded("power", "cps2000").iloc[0]
    for name, table in cps.summaries(
        study, runs=int(made.runs), rng=int(made.seed)
    ).items():
        stored = ledger.recorded(name, "cps2000")[table.columns]
        pd.testing.assert_frame_equal(table, stored, atol=3e-4, check_dtype=False)


@pytest.fixture
def constructed(rng, tmp_path):
    """A file whose 141 complete households have exactly the printed coefficients."""
    n, printed = 141, sl.datasets.published("moura_table5_2").set_index("term")
    data = pd.DataFrame(
        {
            "N": rng.integers(1, 7, n),
            "L": rng.integers(0, 4, n),
            "A": rng.integers(20, 80, n),
            "E": rng.permutation(np.resize([31, 34, 35, 36, 37, *range(39, 47)], n)),
            "M": rng.permutation(np.resize([1, 3, 4, 5, 6, 7], n)),
            "R": rng.permutation(np.resize([1, 2, 4], n)),
            "S": rng.integers(1, 3, n),
        }
    )
    x = pd.get_dummies(data, columns=list("EMRS"), prefix_sep="=").assign(Intercept=1)
    x, noise = x[printed.index].to_numpy(float), rng.standard_normal((n, 3))
    noise -= x @ np.linalg.lstsq(x, noise)[0]
    data[["AP", "PT", "I"]] = np.exp(x @ printed.to_numpy() + noise)
    pd.concat([data, data.head(9).assign(AP=0)]).to_csv(
        tmp_path / "cps.csv", index=False
    )
    return tmp_path / "cps.csv"


@pytest.mark.slow
def test_a_complete_file_gets_the_model_of_the_thesis(constructed):
    extract = sl.datasets.read_cps2000(constructed)
    found = cps.summaries(cps.households(extract), runs=20, rng=1)
    assert found["tests"][["n", "p", "k"]].drop_duplicates().to_numpy().tolist() == [
        [141, 24, 23],
        [141, 24, 3],
        [141, 24, 13],
    ]
    assert found["table_5_2"].agrees.tolist() == [True] * 72
    other = cps.table_5_2(cps.households(extract[extract.race != 4]))
    assert other.rerun["R=4"].isna().all()
    assert not other.agrees.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.drop(columns="R"), "no column 'race'"),
        (lambda d: d.drop(columns="N"), "no column 'csp'"),
        (lambda d: d.assign(E=12), "12 for 'educ', which must be a code from 31 to 46"),
        (lambda d: d.assign(S="male"), "'male' for 'sex'"),
        (lambda d: d.assign(Income=1), "mean the same"),
    ],
)
def test_a_file_that_is_not_the_extract_is_refused(constructed, change, message):
    change(pd.read_csv(constructed)).to_csv(constructed, index=False)
    with pytest.raises(sl.SynthlibError, match=message):
        sl.datasets.read_cps2000(constructed)


@pytest.fixture
def study(survey):
    return Application(
        survey.head(25), "y + log(income) ~ x + g + z", {"h": ["g", "x"]}, ["g"]
    )


@pytest.mark.slow
def test_the_fast_pvalues_match_releases_of_records(study, rng):
    found = study.pvalues(releases=3000, rng=rng).query("copies == 2")
    data, A = study.data, np.eye(5)[2:]
    X = np.column_stack([np.ones(25), data.z, data.x, data.g == "b", data.g == "c"])
    Y = np.broadcast_to(np.column_stack([data.y, np.log(data.income)]), (3000, 25, 2))
    row_root = np.linalg.cholesky(np.linalg.inv(X.T @ X)[2:, 2:])
    for method, procedure in [("pps", "sum"), ("plugin", "stacked")]:
        B, E = least_squares(X, draw_copies(method, X, Y, 2, 6, rng))
        options = {"n": 25, "p": 5, "k": 3, "responses": 2, "copies": 2}
        law = sl.null_law(method, **options, procedure=procedure, draws=20_000)
        if procedure == "sum":
            T = determinant_ratio(hypothesis_matrix(B, X, A), E).sum(axis=1)
        else:
            H = hypothesis_matrix(B.mean(axis=1), X, A)
            T = determinant_ratio(H, pooled_error(procedure, X, B, E) / 2)
        rows = np.linalg.solve(row_root, A @ B).reshape(3000, 6, 2)
        z = whiten(rows, E.mean(axis=1) / 20).reshape(3000, 2, 6)
        for name, slow in {
            procedure: law.sf(T),
            "combining": partial_wald(z)[-1],
        }.items():
            fast = found.p_value[(found.method == method) & (found.procedure == name)]
            assert stats.ks_2samp(slow, fast).pvalue > 1e-3


def test_power_is_the_noncentral_f_for_one_confidential_response(survey):
    study = Application(survey, "y ~ x + g", {}, ["g"])
    power = (
        study.power(runs=20_000, rng=1)
        .query("method == 'original'")
        .set_index("alternative")
        .power
    )
    fit = study.original
    shift = 0.5 * fit.params.round(2).y.iloc[2:].to_numpy()
    noncentrality = shift @ np.linalg.solve(fit.cov_params().to_numpy()[2:, 2:], shift)
    expected = stats.ncf.sf(stats.f.isf(0.05, 2, 116), 2, 116, noncentrality)
    assert power["A(0.5 B0)"] == pytest.approx(expected, abs=0.012)


def test_mardias_test_holds_its_level_and_sees_skew(rng):
    mixed = rng.standard_normal((400, 500, 3)) @ rng.normal(size=(3, 3))
    assert stats.kstest([_mardia(values) for values in mixed], "uniform").pvalue > 1e-3
    assert _mardia(np.exp(mixed[0])) < 1e-6


def test_rejections_are_the_small_pvalues_of_the_same_releases(survey):
    study = Application(survey.head(25), "y ~ x + z", {"h": ["z"]}, [])
    found = study.rejections("h", releases=50, rng=1)
    expected = study.pvalues(releases=50, rng=1)
    assert 0 < found.rejected.mean() < 1
    assert found.rejected.tolist() == (expected.p_value < 0.05).tolist()
    with pytest.raises(sl.SynthlibError, match="hypothesis"):
        study.rejections("race")
    with pytest.raises(sl.SynthlibError, match="releases"):
        study.rejections("h", releases=0)


def test_one_table_of_the_study_is_that_of_the_whole():
    [(name, table)] = cps.summaries(cps.couples(), rng=11, only="estimates").items()
    recorded = ledger.recorded("moura_table5_2")[table.columns]
    assert name == "estimates"
    pd.testing.assert_frame_equal(table, recorded, check_dtype=False)
    with pytest.raises(sl.SynthlibError, match="power"):
        cps.summaries(cps.couples(), only="powers")
