"""How year classes age and are caught."""

from typing import Any

import numpy as np


def age_by_one_year(recruits: Any, survivors: Any, *, plus_group: bool = False) -> Any:
    """Next year's numbers at age. The oldest fish die, or stay in the last age if it is a plus group."""
    older = survivors[:-1].copy()
    if plus_group:
        older[-1] = older[-1] + survivors[-1]
    return np.concatenate([[recruits], older])


def survival(fishing_mortality: Any, natural_mortality: Any) -> Any:
    return np.exp(-fishing_mortality - natural_mortality)


def baranov_catch(stock: Any, fishing_mortality: Any, natural_mortality: Any) -> Any:
    """``C = N F / Z (1 - exp(-Z))`` with ``Z = F + M`` (Baranov 1918), in the unit of ``stock``."""
    total = fishing_mortality + natural_mortality
    return stock * fishing_mortality / total * (1 - survival(fishing_mortality, natural_mortality))
