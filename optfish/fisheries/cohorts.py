"""How year classes age and are caught."""

import numpy as np

from optfish.model.symbols import Traced


def age_by_one_year(recruits: Traced, survivors: Traced, *, plus_group: bool = False) -> Traced:
    """Next year's numbers at age. The oldest fish die, or stay in the last age if it is a plus group."""
    older = survivors[:-1].copy()
    if plus_group:
        older[-1] = older[-1] + survivors[-1]
    return np.concatenate([[recruits], older])


def survival(fishing_mortality: Traced, natural_mortality: Traced) -> Traced:
    return np.exp(-fishing_mortality - natural_mortality)


def baranov_catch(stock: Traced, fishing_mortality: Traced, natural_mortality: Traced) -> Traced:
    """``C = N F / Z (1 - exp(-Z))`` with ``Z = F + M`` (Baranov 1918), in the unit of ``stock``."""
    total = fishing_mortality + natural_mortality
    return stock * fishing_mortality / total * (1 - survival(fishing_mortality, natural_mortality))
