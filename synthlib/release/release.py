"""What a producer publishes: the copies, and how they were made."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.checks.tables import check_complete, check_copies
from synthlib.errors import SynthlibError
from synthlib.files.release_folder import read_release, reading, write_release
from synthlib.files.request import Spellings
from synthlib.model.design import response_matrix
from synthlib.model.formula import parse_formula
from synthlib.release import nesting
from synthlib.release.design import DESIGN_KEY, SurveyDesign, check_design
from synthlib.release.mechanisms import MECHANISMS, resolve_prior
from synthlib.release.recipe import (
    Calibration,
    Recipe,
    recipe_from_json,
    recipe_to_json,
)

# Each copy carries its method in DataFrame.attrs under this key, so that a model
# fitted to it can later be checked against the rule chosen for pooling.
METHOD_KEY = "synthlib_method"

MODEL_FACTS = ("formula", "method", "prior_exponent")
RULES = {
    **{
        name: None if m.shared and m.posterior else "partial"
        for name, m in MECHANISMS.items()
    },
    "categorical": "partial",
    "trees": "partial",
}


@dataclass(frozen=True, eq=False, repr=False)
class Release:
    """Synthetic copies, with the facts that an analyst needs about their making.

    `synthesize` and `synthesize_survey` return one. Build one yourself to describe copies
    made elsewhere.

    Parameters
    ----------
    copies : sequence of DataFrame
        The copies, on the original scale, all with the same columns and length.
    formula : str
        The model that made them; see `synthesize`. Trees have none.
    method : {"plugin", "pps", "fpps", "categorical", "trees"}
        The mechanism. The last two stand for `synthesize_categorical` and
        `synthesize_survey`.
    prior_exponent : float, optional
        The alpha of "pps" and "fpps". The default is 2m + 2 for m responses.
    recipe : Recipe, optional
        What `synthesize_survey` did.
    design : SurveyDesign, optional
        The copies' weights, strata and clusters.
    size_ratio : float, optional
        Only for PPS copies of new units from a frame: their size over the survey's.
    nests : int, optional
        The number of imputed files, if the copies come nest by nest; see `nested`.

    Examples
    --------
    >>> first = pd.DataFrame({"y": [1.2, 0.7, 3.1], "x": [1, 2, 3]})
    >>> second = first.assign(y=[0.4, 2.2, 2.8])
    >>> sl.Release([first, second], "y ~ x", method="pps")
    Release: 2 copies of 3 records
      formula  y ~ x
      method   pps (prior exponent 4)
      columns  y, x
    """

    copies: Sequence[pd.DataFrame]
    formula: str = ""
    _: KW_ONLY
    method: str
    prior_exponent: float | None = None
    recipe: Recipe | None = None
    design: SurveyDesign | None = None
    size_ratio: float | None = None
    nests: int | None = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, RULES)
        copies = _matching_tables(self.copies)
        if self.method == "trees" and self.formula:
            raise SynthlibError(
                f"Trees have no formula, got {self.formula!r}. Leave it out."
            )
        if self.method != "trees" and self.recipe is not None:
            raise SynthlibError(f"method={self.method!r} has no recipe. Leave it out.")
        self._check_sample(copies)
        responses = 0 if self.method == "trees" else self._check_model(copies)
        for copy in copies:
            copy.attrs = {METHOD_KEY: self.method}
            if self.design:
                copy.attrs[DESIGN_KEY] = self.design.columns
        if self.nests is not None:
            alone = "full" if self.size_ratio else RULES[self.method]
            nests = nesting.label_nests(copies, self.nests, alone)
            object.__setattr__(self, "nests", nests)
        alpha = resolve_prior(self.method, self.prior_exponent, responses)
        object.__setattr__(self, "copies", copies)
        object.__setattr__(self, "prior_exponent", alpha)

    def _check_sample(self, copies: Sequence[pd.DataFrame]) -> None:
        if self.size_ratio is not None:
            checks.number("size_ratio", self.size_ratio, above=0)
            if self.method != "pps" or self.design:
                raise SynthlibError(
                    "New units from a frame need method='pps', since the full rule needs a "
                    "posterior draw for each copy; and they are a sample with no design."
                )
        if not isinstance(self.design, SurveyDesign | None):
            raise SynthlibError(f"design must be a SurveyDesign, got {self.design!r}.")
        for copy in copies if self.design else ():
            check_design(self.design or SurveyDesign(), copy)

    def _check_model(self, copies: Sequence[pd.DataFrame]) -> int:
        """Check that the formula suits the copies, and count its responses."""
        model = parse_formula(self.formula, copies[0].columns)
        for j, copy in enumerate(copies):
            check_complete(checks.copy_name(j), copy, model.columns)
            if self.method in MECHANISMS:
                try:
                    response_matrix(model, copy)
                except SynthlibError as error:
                    raise SynthlibError(f"In {checks.copy_name(j)}: {error}") from None
        return len(model.responses)

    @classmethod
    def nested(cls, releases: Iterable["Release"]) -> "Release":
        """Join the releases that were made from several imputations of one survey.

        Parameters
        ----------
        releases : list of Release
            One for each imputed file: two or more, of two copies or more each, made with
            the same arguments but not the same seed. Each imputation must draw its model's
            parameters anew, as well as the missing values.

        Returns
        -------
        Release
            All the copies, nest by nest, with the rule "nested". Its recipe claims only what
            every nest preserved, and gives the worst calibration of any.

        Raises
        ------
        SynthlibError
            If the releases are unlike, share their random numbers, or would not each be
            analysed by the partial rule.

        Examples
        --------
        >>> from sklearn.experimental import enable_iterative_imputer
        >>> from sklearn.impute import IterativeImputer
        >>> couples = sl.datasets.cps1991(earners=True).head(500)
        >>> survey = np.log(couples[["wife_age", "wife_earnings"]])
        >>> survey.loc[::3, "wife_earnings"] = np.nan
        >>> def one_nest():
        ...     imputer = IterativeImputer(sample_posterior=True, max_iter=1)
        ...     imputer.fit(survey.sample(frac=1, replace=True))  # new parameters
        ...     file = pd.DataFrame(imputer.transform(survey), columns=survey.columns)
        ...     return sl.synthesize(file, "wife_earnings ~ wife_age", method="pps", copies=4)
        >>> release = sl.Release.nested([one_nest() for _ in range(5)])
        >>> release.rule, release.nests, len(release.copies)
        ('nested', 5, 20)
        """
        given = [releases] if isinstance(releases, Release) else releases
        parts: list[Release] = checks.one_per_copy("releases", given)
        if not parts or not all(isinstance(part, Release) for part in parts):
            raise SynthlibError(
                "releases must be a list with a Release for each imputed file. Synthesise "
                "each file first, or describe copies with Release(copies, ..., nests=...)."
            )
        shared = [f.name for f in fields(cls) if f.name not in ("copies", "recipe")]
        return replace(parts[0], **nesting.joined(parts, shared))

    @property
    def rule(self) -> str | None:
        """The combining rule that the copies need; None for FPPS, which has none."""
        if self.nests:
            return "nested"
        return "full" if self.size_ratio else RULES[self.method]

    @property
    def calibration(self) -> Calibration | None:
        """How well calibrated trees match the survey; None for any other release."""
        return self.recipe.calibration if self.recipe else None

    def save(self, folder: str | PathLike[str], *, format: str = "csv") -> None:
        """Write the release to a new folder: a file for each copy, and release.json.

        The folder appears whole or not at all. It holds no confidential value, row label
        or seed.

        Parameters
        ----------
        folder : str or path
            It must not exist yet, or must be empty. Nothing is ever overwritten.
        format : {"csv", "parquet"}, default "csv"
            Parquet is smaller and quicker for large copies.

        Examples
        --------
        >>> import os, tempfile
        >>> couples = sl.datasets.cps1991(earners=True)
        >>> release = sl.synthesize(couples, "wife_hours ~ 1", method="pps", copies=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     release.save(folder)
        ...     sorted(os.listdir(folder))
        ['copy_1.csv', 'copy_2.csv', 'release.json']
        """
        self._save(Path(folder), format, spellings={})

    def _save(self, folder: Path, format: str, spellings: Spellings) -> None:
        """Save, with some columns' numbers spelt as the survey's file had them."""
        # The copies are ordinary tables, which may have been edited since they were checked.
        checked = replace(self)
        facts: dict[str, Any] = {name: getattr(checked, name) for name in MODEL_FACTS}
        further = {
            "rule": self.rule,
            "design": self.design and asdict(self.design),
            "size_ratio": self.size_ratio,
            "recipe": self.recipe and recipe_to_json(self.recipe),
            "nests": self.nests,
        }
        needed = self.method == "trees" or self.design or self.size_ratio or self.nests
        write_release(
            folder,
            checked.copies,
            facts,
            further,
            needed=bool(needed),
            copy_format=format,
            spellings=spellings,
        )

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Release":
        """Read a release that `save` wrote. Its formula is checked, and never run as code.

        Parameters
        ----------
        folder : str or path
            The release's folder.

        Returns
        -------
        Release
            With the values, types and category order that were saved, and rows numbered
            from 0.

        Raises
        ------
        SynthlibError
            If a file is missing, cut short or changed, or the format is a newer one.

        Examples
        --------
        >>> sl.Release.load(sl.datasets.EXAMPLE_RELEASE).method
        'plugin'
        """
        copies, facts = read_release(Path(folder))
        with reading(Path(folder)):
            own = {name: facts[name] for name in MODEL_FACTS}
            if facts["format_version"] > 1:
                recipe, design = facts["recipe"], facts["design"]
                own["recipe"] = recipe and recipe_from_json(
                    recipe, list(copies[0].columns)
                )
                own["design"] = design and SurveyDesign(**design)
                own["size_ratio"] = facts["size_ratio"]
                own["nests"] = facts.get("nests")
            release = cls(copies, **own)
            if facts.get("rule", release.rule) != release.rule:
                raise ValueError(
                    f"the rule {facts['rule']!r} is not that of its method"
                )
        return release

    def __repr__(self) -> str:
        first, alpha = self.copies[0], self.prior_exponent
        noun = "copy" if len(self.copies) == 1 else "copies"
        prior = "" if alpha is None else f" (prior exponent {alpha:g})"
        lines = {"formula": self.formula, "method": self.method + prior}
        lines["design"] = str(self.design or "")
        lines["units"] = "new, from a frame" * bool(self.size_ratio)
        if self.nests:
            each = len(self.copies) // self.nests
            lines["nests"] = f"{self.nests} imputed files, with {each} copies of each"
        lines |= (
            self.recipe.lines()
            if self.recipe
            else {"columns": ", ".join(map(str, first))}
        )
        width = max(map(len, lines)) + 2
        return "\n".join(
            [f"Release: {len(self.copies)} {noun} of {len(first)} records"]
            + [
                f"  {name:{width}}" + text.replace("\n", "\n  " + " " * width)
                for name, text in lines.items()
                if text
            ]
        )


def _matching_tables(copies: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, ...]:
    """Return our own copies of the tables, which must agree in shape."""
    tables = check_copies(copies)
    for j, table in enumerate(tables):
        if len(table) != len(tables[0]):
            raise SynthlibError(
                f"All copies need the same records, but {checks.copy_name(j)} has "
                f"{len(table)} and the first has {len(tables[0])}."
            )
    # From pandas 3 a shallow copy is as safe, and copies then share their predictors.
    return tuple(table.copy(deep=pd.__version__.startswith("2.")) for table in tables)
