"""One self-contained HTML page on a release's risk and likeness, for a disclosure board."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from typing import Any

import numpy as np

from synthlib.evaluation import plots
from synthlib.evaluation.likeness import Likeness, table_name
from synthlib.evaluation.match_risk import MatchRisk

MOST_DRAWN, MOST_LISTED = 60, 10
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #111; background: #fff;
  max-width: 52rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
.mark { border: 3px solid #a40000; color: #a40000; padding: .6rem 1rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
table { border-collapse: collapse; width: 100%; margin: 1rem 0 }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #ddd; text-align: right;
  font-variant-numeric: tabular-nums; overflow-wrap: normal }
tr > :first-child { text-align: left; overflow-wrap: anywhere }
tbody th { font-weight: normal }
pre { background: #f4f4f4; padding: .8rem; font-size: .85rem; white-space: pre-wrap }
img { width: 100% } figure { margin: 1rem 0 } figcaption, .notes { font-size: .9rem }
figure, table { break-inside: avoid } h2, h3 { break-after: avoid }
"""
MARK = (
    '<p class="mark"><strong>CONFIDENTIAL.</strong> This page shows figures and labels from '
    "the real records. Do not publish it, or send it with the release.</p>"
)
MEANINGS = {
    "replicated_uniques": "People who are unique in the survey, and again in the file",
    "disclosed": "People whose matches all show the right value",
    "guessed": "People for whom his best guess is right",
    "expected": "People whose own row he finds, choosing at random among matches",
    "true_rate": "People with a single match, which is their own row",
    "false_rate": "Single matches that are someone else (higher is safer)",
}


def page(
    title: str,
    description: str,
    likeness: Likeness,
    whole: MatchRisk,
    attacks: Sequence[tuple[str, MatchRisk]],
    cautions: Sequence[str] = (),
) -> str:
    """Write the page. `whole` takes every column as a key, and each attack has a heading."""
    body = [
        MARK,
        _tag("h1", f"Risk and likeness of {title}"),
        _tag("h2", "In brief"),
        _list(_summary(likeness, whole, attacks)),
        _list((f"Warning: {caution}" for caution in cautions), "notes"),
        _tag("h2", "What would be released"),
        _tag("pre", description),
        _tag("h2", "What an intruder could learn"),
        _tag(
            "p",
            "The intruder knows that a person took part, and knows some facts about that "
            "person without error. He looks them up in the release. Each table sets what he "
            "achieves with one copy, on average, and with all copies together, beside what he "
            "would achieve with the real file and by guessing with no file.",
        ),
        *(_attack(heading, risk) for heading, risk in attacks),
        _attack("Records repeated whole, in every column", whole),
        _tag("h2", "How like the survey the copies look"),
        *_likeness(likeness),
        _tag("h2", "What this page does not show"),
        _list(
            [
                "That the release is safe. It measures a few attacks, and an intruder may "
                "know more. Nothing here is a formal guarantee of privacy.",
                "That analyses of the release are valid. Copies can look like the survey and "
                "still bias an estimate. Check the analyses that matter, one by one.",
                "Weighted figures. Every record counts equally.",
            ]
        ),
        MARK,
    ]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
            _tag("title", f"CONFIDENTIAL: {title}"),
            f"<style>{STYLE}</style>\n</head>\n<body>",
            *body,
            "</body>\n</html>\n",
        ]
    )


def _summary(
    likeness: Likeness, whole: MatchRisk, attacks: Sequence[tuple[str, MatchRisk]]
) -> Iterable[str]:
    yield (
        f"A copy repeats {_percent(whole.replicated_uniques)} of the real records whole, "
        f"counting those that are unique in both files. Between them, the copies repeat "
        f"{_percent(whole.table['all copies'].iloc[0])}."
    )
    if not attacks:
        yield "No keys were named, so the risk from what an intruder may know is unmeasured."
    for heading, risk in attacks:
        measure, feat = "replicated_uniques", "The release repeats the unique keys of"
        if risk.target is not None:
            measure, feat = "guessed", "His best guess is right for"
        one, pooled, real, blind = risk.table.loc[[measure]].to_numpy()[0]
        guessing = "" if np.isnan(blind) else f" and {_percent(blind)} with no file"
        yield (
            f"{heading}. {feat} {_percent(max(one, pooled))} of people, against "
            f"{_percent(real)} with the real file{guessing}."
        )
    for _, risk in attacks[:1]:
        if not np.isnan(risk.expected):
            found = risk.table.loc[["expected"]].to_numpy()[0, :2].max()
            yield f"With those keys he finds the own row of {_percent(found)} of people."
    ratios = likeness.tables["ratio"]
    yield (
        f"The overall pMSE ratio is {likeness.pmse_ratio:.2f}, where about 1 is what chance "
        f"alone gives. Of {len(ratios):,} tables, {(ratios > 10).sum():,} score above 10. The "
        f"worst is {table_name(ratios.index[0])}, at {ratios.iloc[0]:,.1f}."
    )


def _attack(heading: str, risk: MatchRisk) -> str:
    rows = [
        [MEANINGS[name], *map(_percent, row)]
        for name, row in zip(risk.table.index, risk.table.to_numpy(), strict=True)
    ]
    header = ["Measure", *(name.capitalize() for name in risk.table.columns)]
    return _tag("h3", heading) + _table(header, rows) + _list(risk.notes, "notes")


def _likeness(likeness: Likeness) -> Iterable[str]:
    tables, names = likeness.tables, list(likeness._margins)
    ratios = likeness.by_copy["ratio"]
    spread = f", and from {ratios.min():.2f} to {ratios.max():.2f} in single copies"
    yield _tag(
        "p",
        f"A model tried to tell synthetic records from real ones. Its success, the pMSE, is "
        f"{likeness.pmse:.2g} on a scale from 0 to at most 0.25. That is "
        f"{likeness.pmse_ratio:.2f} times what chance alone gives{spread * (len(ratios) > 1)}"
        f". A second survey of the same size would score about 2, and the real file 0. Each "
        f"table of one or two columns is scored likewise. In a long file a slight flaw gives "
        f"a high ratio, so see also how many records would have to move to mend it.",
    )
    yield _list(likeness.notes, "notes")
    shown = tables.head(MOST_LISTED)
    rows = [
        [table_name(pair), f"{df + 1:,.0f}", f"{ratio:,.1f}", _percent(distance)]
        for pair, (_, df, ratio, distance) in zip(
            shown.index, shown.to_numpy(), strict=True
        )
    ]
    yield _table(["The worst tables", "Cells", "Ratio", "Records to move"], rows)
    mapped = plots.worst_columns(tables, names, plots.MOST_MAPPED)
    yield _figure(
        partial(plots.draw_map, tables=tables, names=mapped),
        plots.map_height(len(mapped)),
        f"The ratio of each pair's table, with each column alone on the diagonal. A darker "
        f"cell is a relation that was lost. It shows {_count_columns(mapped, names)}.",
    )
    drawn = plots.worst_columns(tables, names, MOST_DRAWN)
    for start in range(0, len(drawn), plots.MOST_PANELS):
        own = {
            n: likeness._margins[n] for n in drawn[start : start + plots.MOST_PANELS]
        }
        yield _figure(
            partial(plots.draw_margins, margins=own, color=likeness._color),
            plots.margins_height(len(own)),
            f"Real against synthetic, for {start + 1} to {start + len(own)} of "
            f"{_count_columns(drawn, names)}. End bins also hold the values beyond them. "
            "Missing shares are the real one, and then the synthetic.",
        )


def _figure(draw: Callable[[Any], None], height: float, caption: str) -> str:
    """Embed a drawing as an image. Its text is left to the browser, which has more fonts."""
    import matplotlib as mpl
    from matplotlib.figure import Figure

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing|Matplotlib currently does not"
        )
        draw(figure := Figure((plots.WIDTH, height), layout="constrained"))
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    picture = f'<img alt="{escape(caption.split(". ")[0])}" src="{source}">'
    return f"<figure>{picture}{_tag('figcaption', caption)}</figure>"


def _count_columns(shown: Sequence[str], names: Sequence[str]) -> str:
    worst = f"{len(shown)} worst of " * (len(shown) < len(names))
    return f"the {worst}{len(names)} columns"


def _percent(share: float) -> str:
    """Write a percentage that is 0 only if nobody is counted."""
    if np.isnan(share):
        return "n/a"
    return "under 0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _list(items: Iterable[str], kind: str = "points") -> str:
    inner = "".join(_tag("li", item) for item in items)
    return f'<ul class="{kind}">{inner}</ul>' if inner else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(_tag("th", name) for name in header)
    body = "".join(
        f"<tr>{_tag('th', first)}{''.join(_tag('td', cell) for cell in rest)}</tr>"
        for first, *rest in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
