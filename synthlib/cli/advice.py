"""Reword the library's messages for a shell, where options are flags."""

import argparse
import re

# What Python does by a call, and a shell by a flag.
_CALLS = {
    r"\.dropna\(subset=\[.*?\]\)": "synthlib synthesize --drop-missing",
    r"Use astype to make it .* those types": "List it in --text, or leave it out",
    r"\.astype\((str|'category')\)": "--text",
    r"pandas\.to_numeric": "--numeric",
    r", with data\.sample\(frac=1\),": ",",
    r"split them with \[copy for .*?\)\]": "name it in --copy-column",
    r"pass one generator, .* calls": "give each its own --seed, or none",
    r"^rng must be .* None": "--seed must be a non-negative integer",
    r"release\.calibration\.unmatched": "release.json",
    r"synthesize_(survey|categorical)": "trees (synthlib synthesize without --formula)",
    r"fit_exact(\(release\))?": "exact inference (synthlib analyze without --rule)",
    r"(?<=would repeat\. )Leave it out": "Leave it out with --drop",
}
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# Options whose names are also plain words count only where the grammar shows an option.
_VERBS = "keep|preserve|require|smooth|where|leaf|robust|rule|family|frame"
_MENTION = re.compile(
    "|".join(
        [
            *(f"(?P<call{i}>{call})" for i, call in enumerate(_CALLS)),
            _QUOTED,  # The user's own names and values stay as they are.
            r"(?P<rows>\brow(?=s? \d))",
            r"the\soption\s(?P<named>\w+)",
            rf"(?<![-\w/(])(?P<set>\w+)=(?P<value>{_QUOTED}|True|False|-?\d)",
            r"(?<![-\w/.])(?P<joined>prior_exponent|size_ratio)\b",
            r"(^|(?<=: ))(?P<subject>\w+)(?= (names|must|goes|works|would)\b)",
            rf"\b(?P<lead>(in|to|of|with|out|and|lower)\s+)(?P<object>{_VERBS})"
            r"(?=[.,;]|\s(and|or|to|for)\s)",
            r"(?P<listed>(?<=both )columns|(?<=to )columns(?= or))",
        ]
    )
)


def for_shell(message: str, options: argparse.Namespace) -> str:
    """Turn options into the flags that exist, and rows into the lines of a text file."""

    def reword(found: re.Match[str]) -> str:
        parts = {key: text for key, text in found.groupdict().items() if text}
        lead, value = parts.pop("lead", ""), parts.pop("value", "True")
        for kind, name in parts.items():
            if kind.startswith("call"):
                return list(_CALLS.values())[int(kind[4:])]
            if kind == "rows":
                return str(options.place)
            flag = "--" + "no-" * (value == "False") + name.replace("_", "-")
            if flag in options.flags:
                return lead + flag + f" {value}" * (value not in ("True", "False"))
        return found[0]

    return _MENTION.sub(reword, message)
