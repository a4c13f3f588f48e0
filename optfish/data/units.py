"""Units of weight and of numbers, as column heads and file titles write them."""

import re

from optfish.data.names import key

_TONNES = r"(?:t|tonnes?|tons?|tonn|metric(?:tonnes?|tons?))"
_THOUSAND = r"(?:thousands?(?:of)?|x?1?000s?|103|1e3)"
_MILLION = r"(?:millions?(?:of)?|mill|106|1e6)"
_SPELLINGS = {
    "g": r"g|grams?|grammes?",
    "kg": r"kgs?|kilos?|kilogram(?:me)?s?",
    "lb": r"lbs?|pounds?",
    "t": rf"{_TONNES}|{_THOUSAND}kg",
    "kt": rf"(?:k|kilo|{_THOUSAND}){_TONNES}|{_MILLION}kg",
    "Mt": rf"(?:mega|{_MILLION}){_TONNES}",
    "fish": r"fish|individuals|ones",
    "thousands": _THOUSAND,
    "millions": _MILLION,
    "billions": r"billions?|109|1e9",
}
IN_TONNES = {"g": 1e-6, "lb": 0.45359237e-3, "kg": 1e-3, "t": 1.0, "kt": 1e3, "Mt": 1e6}
IN_THOUSANDS = {"fish": 1e-3, "thousands": 1.0, "millions": 1e3, "billions": 1e6}


def standard_unit(text: str) -> str | None:
    """One of the keys of ``IN_TONNES`` or ``IN_THOUSANDS``, if the text spells one; "a year" is ignored."""
    text = re.sub(r"(?i)\s*(?:\ba |\bper |/)\s*(?:year|yr|y)$", "", text.strip()[:60])
    # Letter case alone tells a megatonne from the "mt" and "MT" that stand for a metric tonne.
    if key(text) == "mt":
        return "Mt" if "Mt" in text else "t"
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, key(text))), None)


def split_unit(head: str) -> tuple[str, str]:
    """``Catch (kt)``, ``catch_kt`` and ``Catch in 1000 t`` as a name and a unit."""
    if bracketed := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", head):
        return bracketed[1], standard_unit(bracketed[2]) or bracketed[2].strip()
    for gap in re.finditer(r"[\s_.,/]+(?:in[\s_]+)?", head):
        if gap.start() and (unit := standard_unit(head[gap.end() :])) in IN_TONNES:
            return head[: gap.start()], str(unit)
    return head, ""


def unit_in_title(title: str, known: dict[str, float]) -> str | None:
    """The unit in a title such as ``Stock numbers (units : millions)`` or ``Weights in grams``."""
    phrases = re.findall(r"[(\[](?:\s*units?\s*[:=])?([^)\]]*)[)\]]", title) + re.findall(r"\bin (\w+)", title)
    return next((unit for unit in map(standard_unit, phrases) if unit in known), None)
