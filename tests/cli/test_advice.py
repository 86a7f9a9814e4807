import pytest

from synthlib.cli.advice import for_shell
from synthlib.cli.main import main, parser

OPTIONS = parser().parse_args(["analyze", "r"])


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Leave out calibrate=False.", "Leave out --no-calibrate."),
        ("Select, as with where='x > 0'.", "Select, as with --where 'x > 0'."),
        (
            "leaf=20 needs 40. Or lower leaf to 9.",
            "--leaf 20 needs 40. Or lower --leaf to 9.",
        ),
        ("Give the option missing 'leaf=9'.", "Give --missing 'leaf=9'."),
        ("It's in both columns and keep, or", "It's in both --columns and --keep, or"),
        ("Use a larger prior_exponent.", "Use a larger --prior-exponent."),
        ("keep names 'add to keep.'", "--keep names 'add to keep.'"),
        ("It was not made to preserve 'size=2', or to keep it.", None),
        ("Cannot read a/size=2/prior_exponent.csv, with degree=2.", None),
        ("--tolerance names 'y'. Add it to --keep.", None),
    ],
)
def test_options_become_flags(message, expected):
    assert for_shell(message, OPTIONS) == (expected or message)


@pytest.mark.parametrize(
    ("cell", "how", "advice"),
    [
        ("", "--columns y --weights z", ["--weights 'z'", "lines 8, 11"]),
        (
            "?!",
            "--columns y --weights z",
            ["line 8, '?!'", "first of 2", "in --missing"],
        ),
        ("", "--formula y~z --method pps", ["lines 8, 11", "--drop-missing"]),
        ("1", "--strata gg", ["--strata names 'gg'"]),
        ("1", "", ["Leave it out with --drop"]),
        ("1", "--columns y --preserve y~1 --no-calibrate", ["out --no-calibrate"]),
    ],
)
def test_a_command_speaks_of_flags_and_lines(
    survey, tmp_path, capsys, cell, how, advice
):
    survey["z"] = survey.z.astype(str).mask(survey.index.isin([4, 7]), cell)
    (path := tmp_path / "a.csv").write_text("Wave 1\n\n" + survey.to_csv(index=False))
    assert (
        main(["synthesize", str(path), *how.split(), "--out", str(tmp_path / "o")]) == 1
    )
    said = capsys.readouterr().err
    assert all(words in said for words in advice), said
