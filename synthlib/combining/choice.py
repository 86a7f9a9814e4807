"""Check that a rule and its options go together, and suit the number of copies."""

from typing import Any

from synthlib import checks
from synthlib.combining.rules import RULES
from synthlib.errors import SynthlibError
from synthlib.release.nesting import check_nests


def check_rule(rule: str, size_ratio: Any, nests: Any) -> float:
    """Refuse an option that the rule lacks or would ignore, and return `size_ratio`."""
    checks.choice("rule", rule, RULES)
    ratio = checks.number("size_ratio", size_ratio, above=0)
    if rule == "missing" and ratio != 1:
        raise SynthlibError(
            f"size_ratio = {ratio:g} does not go with the missing rule: an imputed file has "
            f"the survey's own records. Leave it out."
        )
    if rule == "nested" and nests is None:
        raise SynthlibError(
            "The nested rule needs nests, the number of imputed files, with the copies in "
            "order: all those of the first file, then all those of the second."
        )
    if rule != "nested" and nests is not None:
        raise SynthlibError(
            f"nests = {nests!r} goes with the nested rule, and not with the {rule} rule. "
            f"Leave it out, or change the rule."
        )
    return ratio


def check_copies_for(rule: str, nests: Any, copies: int) -> None:
    """Refuse a number of copies that a rule for imputed data cannot use."""
    if rule == "nested":
        check_nests(nests, copies)
    if rule == "missing" and copies == 1:
        raise SynthlibError(
            "The missing rule needs at least 2 imputed files, got 1: one says nothing about "
            "how uncertain its imputations are. Impute several times."
        )
