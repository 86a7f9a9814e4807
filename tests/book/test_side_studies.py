"""A replayed study is the live one, and a changed study is noticed."""

import numpy as np
import pytest
from side_studies import record, replay


def one_run(rng):
    x = rng.normal(size=(2, 3))
    return {"number": x.sum(), ("a flag", 1): x.sum() > 0, "array": x, "count": 7}


@pytest.fixture
def studies(tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "record"
    live = [record(path, one_run, runs, rng=rng, progress=False) for runs in (60, 5)]
    return live, iter(path.read_text().splitlines())


def test_a_replay_gives_every_run_and_does_few(studies):
    (live, lines), rng, done = studies, np.random.default_rng(1), []

    def counted(rng):
        done.append(1)
        return one_run(rng)

    for table in live:
        again = replay(lines, counted, len(table), rng=rng, progress=False)
        assert again.dtypes.equals(table.dtypes)
        for name in table:
            np.testing.assert_allclose(again[name].tolist(), table[name].tolist(), 1e-8)
    assert len(done) == 3 + 2


@pytest.mark.parametrize(
    ("run", "runs", "seed"),
    [
        (one_run, 61, 1),
        (one_run, 60, 2),
        (lambda rng: one_run(rng) | {"count": 7.00001}, 60, 1),
    ],
)
def test_a_changed_study_is_refused(studies, run, runs, seed):
    with pytest.raises(AssertionError, match="make refresh"):
        replay(studies[1], run, runs, rng=np.random.default_rng(seed), progress=False)
