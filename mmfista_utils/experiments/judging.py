"""How comparisons become a verdict. The paper's claims and their rules are in paper_claims.py."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .comparison import pictures_of
from .paper_claims import CLAIMS, Finding, our_scores, paper_scores, work_by_setting
from .race import extra_label, timed_runs
from .saved_runs import Run
from .survey import name_of


class Verdict(NamedTuple):
    """One claim of the paper, the rule for it, and how the paper's table and our runs fare."""

    section: str
    claim: str
    rule: str
    paper: str
    evidence: str
    tally: str
    verdict: str


def verdicts(
    table_runs: Iterable[Run], sensitivity_runs: Iterable[Run], survey_runs: Iterable[Run] = ()
) -> list[Verdict]:
    """Judge each of the paper's claims. Notebook 12 shows the result and explains the rules.

    Parameters
    ----------
    table_runs, sensitivity_runs : iterable of Run
        The runs of notebooks 10 and 11. A claim that they do not cover gets "cannot tell".
    survey_runs : iterable of Run, optional
        The races of notebook 12b. With them, two claims are also judged on other photographs.

    Returns
    -------
    list
        Named tuples of text: `section`, `claim`, `rule`, the verdict on the `paper`'s own
        table, our `evidence` with the pictures on which it rests, the `tally` of comparisons,
        and the `verdict`.
    """
    table_runs, sensitivity_runs = list(table_runs), list(sensitivity_runs)
    races = [run for run in survey_runs if "p = 2" in map(extra_label, timed_runs([run]))]
    others = [run for run in races if not pictures_of([run]) & pictures_of(table_runs)]
    sources = {  # what each kind of rule reads, and the runs behind it
        "table": (our_scores(table_runs), table_runs),
        "iterates": (table_runs, table_runs),
        "settings": (work_by_setting(sensitivity_runs), sensitivity_runs),
        "photographs": (others, others),
        "nothing": (None, []),
    }
    rows = []
    for section, claim, rule, source, judge in CLAIMS:
        if source == "photographs" and not others:
            continue
        data, runs = sources[source]
        found = judge(data)
        paper = "–"
        if source == "table":
            own = judge(paper_scores())
            paper = f"{decide(own.outcomes)}: {_in_words(own, [])}"
        counts = Counter(found.outcomes)
        tally = ", ".join(f"{counts[outcome]} {outcome}" for outcome in sorted(counts))
        evidence = _in_words(found, runs)
        rows.append(Verdict(section, claim, rule, paper, evidence, tally, decide(found.outcomes)))
    return rows


def decide(outcomes: list[str]) -> str:
    """Turn the outcomes of a claim's comparisons into a verdict."""
    tally = Counter(outcomes)
    decided = tally["agree"] + tally["disagree"]
    if outcomes and tally["tie"] == len(outcomes):
        return "tie"
    if decided <= tally["unclear"]:
        return "cannot tell"
    if tally["agree"] > 3 / 4 * decided:
        return "holds"
    if tally["agree"] == tally["disagree"]:
        return "tie"
    return "holds in part" if tally["agree"] > tally["disagree"] else "does not hold"


def _in_words(found: Finding, runs: list[Run]) -> str:
    """Fill in the evidence, and name the pictures of the largest size among the runs."""
    if np.isnan(found.figures).any():
        return "not in these runs"
    text = found.template.format(*found.figures)
    pictures = pictures_of(timed_runs(runs))
    if not pictures:
        return text
    largest = max(shape for _, shape in pictures)
    names = sorted(name_of(pixels, shape) for pixels, shape in pictures if shape == largest)
    return f"{text}; on {', '.join(names)} at {largest[0]} x {largest[1]}"
