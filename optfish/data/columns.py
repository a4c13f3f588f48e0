"""What a column's name says that it holds."""

import enum
import re

from optfish.data.names import words
from optfish.data.units import split_unit

# In order of preference. Names within one string are equally good, so two of them in a table are ambiguous.
USUAL_NAMES = {
    "biomass": (
        "tbiomass totalbiomass tsb totbio bioall totalstockbiomass",
        "biomass stockbiomass stock b biomasse biomasa",
        "ssb spawningbiomass spawningstockbiomass spawnbio stocksize",
    ),
    "catch": (
        "totalcatch totalcatches catchtotal deadcatch",
        "catch catches yield harvest removals c obsc ct fangst fang captura capturas captures afli",
        "landings totallandings",
    ),
    "discards": ("discards",),
    "effort": ("effort fishingeffort totaleffort obse",),
}
# A control with one of these words in its name is not a weight of fish.
NOT_A_CATCH = frozenset({"effort", "f", "e", "mortality", "rate", "share", "days", "vessels", "boats"})
INDEX_WORDS = frozenset({"cpue", "lpue", "index", "indices", "survey", "surveys", "indeks", "indice", "índice"})
_INDEX_NAMES = re.compile(r"(abundance|relativeabundance|catchperuniteffort|catchrate|i|obsi|bt)\d*")


class Detail(enum.Enum):
    """What a column says about another, with the words that name it."""

    CV = "cv cvs rse"
    ERROR = "se sd std stdev stddev stderr sterr sem sigma err error errors deviation logse selog logsd sdlog"
    FACTOR = "stdevfac"
    VARIANCE = "var variance"
    LOW = "low lower lo lwr lcl lci ll95 lb min l95 q025 q05 p05"
    HIGH = "high upper hi upr ucl uci ul95 ub max u95 q975 q95 p95"
    MONTH = "month"
    TIMING = "timing"
    OTHER = (
        "log ln ci n id count nobs stations hauls tows sets samples vessels hours days day doy date time year yr "
        "vessel ship coverage km hooks depth temp "
        "temperature weighting lambda residual residuals resid fitted predicted pred flag"
    )


_FILLERS = frozenset({"standard", "log", "ln", "ci", "95", "90", "limit", "bound", "obs"})


def name_words(head: str) -> list[str]:
    """Without a unit of weight; other brackets, as in ``CPUE (CV)``, may say what the column is."""
    head = re.sub(r"(?<![\d.])(2|97)[.,]5 ?%", lambda found: " low" if found[1] == "2" else " high", head)
    name, unit = split_unit(head)
    detail = any(word in kind.value.split() for word in words(unit) for kind in Detail if kind is not Detail.OTHER)
    return words(head if detail and len(words(unit)) < 3 else name)


def detail_of(head: str) -> tuple[Detail | None, str]:
    """The kind of detail that a column holds, if any, and what is left of its name: that of the column it is about."""
    parts = name_words(head)
    if "per" in parts and not {"cent", *Detail.CV.value.split(), *Detail.ERROR.value.split()} & set(parts):
        parts = parts[: parts.index("per")]
    for kind in Detail:
        if named := set(kind.value.split()) & set(parts):
            return kind, "".join(word for word in parts if word not in named | _FILLERS)
    return None, "".join(word for word in parts if word != "obs")


def names_an_index(parts: list[str]) -> bool:
    return bool(INDEX_WORDS & set(parts) or _INDEX_NAMES.fullmatch("".join(parts)))


def role_of(head: str) -> str | None:
    parts = name_words(head)
    roles = (role for role, ranks in USUAL_NAMES.items() if "".join(parts) in " ".join(ranks).split())
    return next(roles, "index" if names_an_index(parts) and detail_of(head)[0] is None else None)
