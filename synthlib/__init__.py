"""Make synthetic copies of sensitive variables, and draw valid inference from them."""

from synthlib import datasets
from synthlib.combining.analyze import analyze
from synthlib.combining.likelihood_ratio import lr_test
from synthlib.combining.pool import combine, pool
from synthlib.combining.result import Pooled
from synthlib.errors import SynthlibError, SynthlibWarning
from synthlib.evaluation.disclosure_risk import DisclosureRisk, disclosure_risk
from synthlib.evaluation.likeness import Likeness, compare
from synthlib.evaluation.match_risk import MatchRisk, match_risk
from synthlib.evaluation.plots import plot_intervals, plot_null_law, plot_risk_utility
from synthlib.evaluation.utility import utility
from synthlib.exact.confidence_set import ConfidenceSet
from synthlib.exact.fit import fit_exact, fit_original
from synthlib.exact.null import NullLaw, null_law
from synthlib.exact.result import ExactFit
from synthlib.files.reading import read_table
from synthlib.release.design import SurveyDesign
from synthlib.release.recipe import Calibration, Recipe
from synthlib.release.release import Release
from synthlib.results import TestResult
from synthlib.runner import simulate
from synthlib.synthesis.categorical import synthesize_categorical
from synthlib.synthesis.normal import synthesize
from synthlib.synthesis.survey.pipeline import synthesize_survey

__version__ = "0.2.0"

__all__ = [
    "Calibration",
    "ConfidenceSet",
    "DisclosureRisk",
    "ExactFit",
    "Likeness",
    "MatchRisk",
    "NullLaw",
    "Pooled",
    "Recipe",
    "Release",
    "SurveyDesign",
    "SynthlibError",
    "SynthlibWarning",
    "TestResult",
    "analyze",
    "combine",
    "compare",
    "datasets",
    "disclosure_risk",
    "fit_exact",
    "fit_original",
    "lr_test",
    "match_risk",
    "null_law",
    "plot_intervals",
    "plot_null_law",
    "plot_risk_utility",
    "pool",
    "read_table",
    "simulate",
    "synthesize",
    "synthesize_categorical",
    "synthesize_survey",
    "utility",
]
