"""ICES Standard Graphs XML as the rows that the same assessment has in CSV."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from optfish.data.cells import Row, check_size, tidy
from optfish.errors import InputError


def read_standard_graphs(text: str, place: str) -> list[Row]:
    """A header, then a row for each element that has a ``Year``, with the assessment's own fields repeated."""
    check_size(text.count("<") // 2, place)
    # The text is decoded already, so a declared encoding no longer applies.
    body = re.sub(r"^(\s*)<\?xml\s[^>]*\?>", r"\1", text)
    try:
        root = ElementTree.fromstring(body)
    except DefusedXmlException:
        raise InputError(f"{place}: XML with entity declarations is refused") from None
    except ParseError as error:
        raise InputError(f"{place}, line {error.position[0]}: not valid XML: {error}") from None
    shared = _fields(root, place)
    years = (_fields(node, place) for node in root.iter() if node is not root and _has_year(node))
    records = [shared | fields for fields in years]
    if not records:
        raise InputError(f"{place}: expected ICES Standard Graphs XML, with a FishData element for each Year")
    names = list(dict.fromkeys(name for record in records for name in record))
    check_size(len(names) * len(records), place)
    rows = [Row(number, [record.get(name, "") for name in names]) for number, record in enumerate(records, 1)]
    return [Row(0, [*names]), *rows]


def _name(node: Element) -> str:
    return node.tag.rpartition("}")[2]


def _has_year(node: Element) -> bool:
    return any(_name(child).lower() == "year" for child in node)


def _fields(node: Element, place: str) -> dict[str, str]:
    fields: dict[str, str] = {}
    for child in node:
        value = tidy(child.text or "")
        if len(child) == 0 and fields.setdefault(_name(child), value) != value and _has_year(node):
            raise InputError(f"{place}: one {_name(node)} element has two different values of {_name(child)}")
    return fields
