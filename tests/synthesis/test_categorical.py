from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import synthlib as sl


@pytest.fixture
def votes():
    return pd.DataFrame(
        {
            "région": ["north"] * 6 + ["south"] * 10,
            "the vote": list("aaaabc") + list("bbbbbbbbcc"),
            "id": range(16),
        },
        index=range(100, 116),
    )


@pytest.mark.filterwarnings("ignore:The rows are sorted")
@pytest.mark.parametrize(("prior", "extra"), [("haldane", 0), ("uniform", 1)])
def test_counts_are_beta_binomial_in_each_cell(votes, prior, extra):
    # Cells are drawn apart, so five copies of 300 towns are 1,500 draws of one.
    towns = pd.concat([votes] * 300).assign(town=np.arange(4800) // 16)
    release = sl.synthesize_categorical(
        towns, "the vote", by=["town", "région"], prior=prior, rng=1
    )
    drawn = np.array([copy["the vote"] for copy in release.copies]).reshape(1500, 16)
    for rows, category, law in [
        (slice(0, 6), "a", stats.betabinom(6, 4 + extra, 2 + 2 * extra)),
        (slice(0, 6), "b", stats.betabinom(6, 1 + extra, 5 + 2 * extra)),
        (slice(6, 16), "c", stats.betabinom(10, 2 + extra, 8 + 2 * extra)),
    ]:
        counts = np.minimum((drawn[:, rows] == category).sum(axis=1), 4)
        expected = 1500 * np.r_[law.pmf(range(4)), law.sf(3)]
        assert (
            stats.chisquare(np.bincount(counts, minlength=5), expected).pvalue > 0.001
        )


@pytest.mark.parametrize("dtype", ["int64", "bool", "float64", "Int64", "category"])
def test_the_type_is_kept_and_other_columns_are_not(votes, dtype):
    data = votes.assign(yes=(votes["the vote"] == "b").astype(int).astype(dtype))
    copy = sl.synthesize_categorical(data, "yes", by="région", rng=2).copies[0]
    assert list(copy.columns) == ["région", "yes"]
    assert copy.yes.dtype == data.yes.dtype
    assert list(copy.région) == list(data.région)


def test_the_uniform_prior_draws_a_declared_category_that_nobody_has():
    data = pd.DataFrame({"y": pd.Categorical(["a"] * 3, categories=["a", "b"])})
    release = sl.synthesize_categorical(data, "y", copies=30, prior="uniform", rng=3)
    assert set(pd.concat(release.copies).y) == {"a", "b"}


@pytest.mark.parametrize(
    ("values", "by", "message"),
    [
        (np.linspace(0, 1, 16), [], "looks like a measurement"),
        (["a"] * 16, [], "one category"),
        (["a", "b", None, "a"] * 4, [], "missing in 4 of 16"),
        (["a", "b"] * 8, ["y"], "would publish"),
        (["a"] * 6 + ["b"] * 10, ["région"], "would publish its true values"),
        (["a", "b"] * 8, ["region"], "Did you mean 'région'"),
    ],
)
def test_bad_input_names_its_cause(votes, values, by, message):
    with pytest.raises(sl.SynthlibError, match=message):
        sl.synthesize_categorical(votes.assign(y=values), "y", by=by)


def test_the_uniform_prior_gives_the_numbers_of_version_0_1(votes):
    options = {"by": "région", "copies": 2, "prior": "uniform", "rng": 4}
    release = sl.synthesize_categorical(votes, "the vote", **options)
    assert ["".join(copy["the vote"]) for copy in release.copies] == [
        "bbbcaccbbbcbbbbb",
        "aaccaabbbccbcacb",
    ]


def test_sparse_cells_keep_the_margin_and_gain_no_category():
    couples, by = sl.datasets.cps1991(earners=True), ["wife_age", "wife_education"]
    with pytest.warns(sl.SynthlibWarning, match="every copy repeats their true value"):
        release = sl.synthesize_categorical(
            couples, "wife_union", by=by, copies=50, rng=5
        )
    shares = [copy.wife_union.mean() for copy in release.copies]
    assert abs(np.mean(shares) - couples.wife_union.mean()) < 4 * stats.sem(shares)
    drawn, true = (
        set(map(tuple, table[[*by, "wife_union"]].to_numpy()))
        for table in (pd.concat(release.copies), couples)
    )
    assert drawn == true


@pytest.mark.filterwarnings("ignore:.*every copy repeats")
def test_the_partial_rule_covers_with_cells_of_five(rng):
    cell = np.arange(300 * 300) // 5  # 300 surveys of 300 records, one after another
    y = rng.random(len(cell)) < 0.1 + 0.2 * (cell % 2)
    data = pd.DataFrame({"cell": cell, "y": y})
    copies = sl.synthesize_categorical(data, "y", by="cell", rng=rng).copies
    shares = np.reshape([c.y for c in copies], (5, 300, 30, 2, 5)).mean(axis=(2, 4))
    variances = (shares * (1 - shares)).sum(axis=-1) / 149
    pooled = sl.combine(shares[..., 1] - shares[..., 0], variances, rule="partial")
    lower, upper = pooled.conf_int().to_numpy().T
    covered = (lower < 0.2) & (upper > 0.2)
    assert stats.binomtest(covered.sum(), 300, 0.95).pvalue > 0.001


@pytest.mark.parametrize(
    ("last_cell", "prior", "message"),
    [
        ("a", "haldane", r"1 of 101 records .* \(1 of them alone\)"),
        ("a", "uniform", "1 of 101 records are alone in a cell of 'cell'"),
        ("bbb", "haldane", "3 of 103 records .* all have the same 'y'"),
        ("a" * 15, "haldane", "15 of 115 records"),
        ("aaa", "haldane", None),
        ("bbb", "uniform", None),
    ],
)
def test_cells_that_expose_their_records(last_cell, prior, message):
    data = pd.DataFrame({"y": list("aaab" * 25 + last_cell)})
    data["cell"] = data.index >= 100
    with pytest.warns(sl.SynthlibWarning, match=message) if message else nullcontext():
        sl.synthesize_categorical(data, "y", by="cell", prior=prior)


@pytest.mark.parametrize("dtype", ["object", "category"])
def test_an_identifier_is_not_repeated_in_silence(dtype, rng):
    names = pd.Series([f"{j}@example.org" for j in rng.permutation(80)], dtype=dtype)
    with pytest.warns(sl.SynthlibWarning, match="'contact' has 80 .* identifier"):
        sl.synthesize_categorical(names.to_frame("contact"), "contact")
