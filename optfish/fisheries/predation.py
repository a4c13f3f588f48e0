"""What a predator eats, and how that makes it grow. After Moxnes (1992), as Sumaila (1997) states it."""

from typing import Any

import numpy as np


def prey_density(prey_biomass: Any, standard_biomass: Any, most: Any, steepness: Any) -> Any:
    """``D = most / (1 + (most - 1) (B / standard)^-steepness)``: 0 without prey, 1 at the standard biomass."""
    abundance = (prey_biomass / standard_biomass) ** steepness
    return most * abundance / (abundance + most - 1)


def share_eaten(density: Any, predator_biomass: Any, prey_biomass: Any, appetite: Any) -> Any:
    """The share of the prey that is eaten when each predator takes ``appetite * density`` times its weight."""
    return appetite * density * predator_biomass / prey_biomass


def fed_weights(weights: Any, recruit_weight: Any, normal_gain: Any, density: Any, dependence: Any) -> Any:
    """Next year's weights at age, when the share ``dependence`` of the normal gain comes from the prey."""
    return np.concatenate([[recruit_weight], weights[:-1] + normal_gain * (dependence * density + 1 - dependence)])


def surviving_predation(prey: Any, usual_mortality: Any, predators: Any, usual_predators: Any) -> Any:
    """The prey that is left when its mortality is in proportion to the predators (Pope and Woolner 1981)."""
    return prey * np.exp(-usual_mortality / usual_predators * predators)
