"""What a survey by file reveals and to whom, from its terms alone."""

from collections.abc import Iterator

from hushmean.computations.statistics.query import Query
from hushmean.errors import listing
from hushmean.findings.cautions import privacy_warnings
from hushmean.findings.phrases import if_alike
from hushmean.findings.setting import Setting
from hushmean.findings.small_groups import few_rows, fine_groups
from hushmean.messages import Finding, doubt, flag
from hushmean.roster.survey import SurveyTerms, shows_squares

_MARKED = "how many parties have a value of 0 or at an end of its range in any group"


def statement(terms: SurveyTerms) -> list[str]:
    """What holds for any data."""
    learned, alike = "the mean", if_alike(terms.query is not None)
    if (query := terms.query) is not None:
        learned = "the pooled totals"
        learned += ", with the capped counts of withheld groups" if query.withholds else ""
        learned += f", {_MARKED}" if query.quantiles else ""
    return [
        f"Whoever sees the files learns only {learned}, and who sent an envelope. All the keepers "
        f"together ({listing(terms.keepers)}) could read every envelope. {alike}"
    ]


def explanation(terms: SurveyTerms) -> list[str]:
    lines = [
        f"The result counts at least {terms.quorum:,} envelopes. Parties who collude can take "
        "their own numbers off, and learn the totals of the rest.",
        "Every keeper must act before there is a result. An envelope that is late or replaced "
        "stays unreadable as long as one keeper is honest.",
        "Each envelope proves that its numbers obey the roster. A lie within those limits passes. "
        "The cryptography has had no outside review.",
    ]
    if terms.query is not None:
        lines.insert(0, f"The totals are: {'; '.join(totals_learned(terms.query))}.")
    return lines


def totals_learned(query: Query) -> list[str]:
    every = ", in every group" if query.by else ""
    caps = sorted({cap for cap, _ in query.capped_tests})
    learned = [f"the number of rows, counting {cap:,} a party at most{every}" for cap in caps]
    if query.screens:
        learned.append(
            "the same counts for each column's rows that are not 0, not at the low end and not at "
            "the high end, wherever there are enough rows"
        )
    if query.quantiles:
        learned.append(_MARKED)
    sums = list(dict.fromkeys(text for panel in query.panels for text in panel.sums_learned))
    if shows_squares(query) and not query.needs("squares"):
        sums.append("each column's sum of squares")
    if query.quantiles:
        sums.append("the number of rows under some cuts near the mean, one cut for every ten rows")
    return learned + [text + query.where_summed for text in sums]


def terms_warnings(terms: SurveyTerms) -> Iterator[Finding]:
    if len(terms.keepers) == 2:
        yield doubt(
            "two keepers",
            f"only two keepers must collude to read every envelope: {listing(terms.keepers)}",
            f"Three are advised: give {flag('--keeper NAME')} for one more",
        )
    yield from privacy_warnings(Setting.of_terms(terms, terms.graph))
    if (query := terms.query) is not None:
        if found := few_rows(query, (terms.quorum - 1) * query.max_rows, "any party"):
            yield found
        yield from fine_groups(query)
