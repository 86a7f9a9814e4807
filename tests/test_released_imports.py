"""What the chapters and the API page of a released version import must go on working."""

import importlib

import pytest

import synthlib as sl

PROMISED = {
    "": "ConfidenceSet DisclosureRisk ExactFit NullLaw Pooled Release SynthlibError "
    "SynthlibWarning TestResult combine datasets disclosure_risk fit_exact fit_original "
    "lr_test null_law plot_intervals plot_null_law plot_risk_utility pool read_table "
    "simulate synthesize synthesize_categorical utility Calibration Likeness "
    "MatchRisk Recipe SurveyDesign analyze compare match_risk synthesize_survey",
    ".combining.reiter": "denominator_df f_test likelihood_ratio wald",
    ".combining.rules": "full_rule partial_rule",
    ".datasets": "EXAMPLE_RELEASE cps1991 published read_cps2000",
    ".exact.inversion": "Inverted",
    ".exact.mellin": "determinant",
    ".exact.simulation": "draw_release",
    ".exact.structure": "find_tail generalized_variance identity independence sphericity",
    ".notebook": "check diagram mean_se print_problems quote side_by_side slider",
    ".plots": "COLORS LABELS MARKERS STYLES use_style",
    ".runner": "replicate",
    ".studies.analyses": "design exact_analyses reiter_pvalues scores",
    ".studies.application": "Application",
    ".studies.catalogue": "ENTRIES anchor histograms title",
    ".studies.comparison": "compare_table limit",
    ".studies.cps": "box_summary couples coverages risks single_tests summaries",
    ".studies.invariance": "CLASSICAL FIGURES draws sizes",
    ".studies.kzs": "TABLES draw_copies tables",
    ".studies.ledger": "VERSIONS confirm contents recorded rerun tally verdict",
    ".studies.moura": "cutoff simulate tables",
    ".studies.moura_laws": "cutoff_tables printed_sum",
    ".studies.reiter": "CELL_PROBABILITY SUCCESS_PROBABILITY Y1 Y2 compare fully_synthetic "
    "partially_synthetic slopes table1_runs table2_runs",
    ".studies.surveys": "estimates population recorded rerun",
    ".synthesis.leaks": "check_leaks",
    ".synthesis.mechanisms": "MECHANISMS Parameters Sufficient draw_posterior "
    "draw_sufficient",
}


@pytest.mark.parametrize("path", PROMISED)
def test_a_promised_import_works(path):
    module = importlib.import_module(f"synthlib{path}")
    assert [name for name in PROMISED[path].split() if not hasattr(module, name)] == []


def test_the_old_chapters_route_to_a_cutoff_gives_the_same_number():
    from synthlib.exact import mellin
    from synthlib.exact.inversion import Inverted

    law = sl.null_law("plugin", n=50, p=3)
    score = Inverted(mellin.determinant(law.setting, 3)).quantile(0.05, 0.95)
    assert law.value(score) == pytest.approx(0.368404, abs=1e-6)
