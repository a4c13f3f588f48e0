"""What a predator eats, and how that makes it grow. After Moxnes (1992), as Sumaila (1997) states it."""

import numpy as np

from optfish.model.symbols import Traced


def prey_density(prey_biomass: Traced, standard_biomass: Traced, most: Traced, steepness: Traced) -> Traced:
    """``D = most / (1 + (most - 1) (B / standard)^-steepness)``: 0 without prey, 1 at the standard biomass."""
    abundance = (prey_biomass / standard_biomass) ** steepness
    return most * abundance / (abundance + most - 1)


def share_eaten(density: Traced, predator_biomass: Traced, prey_biomass: Traced, appetite: Traced) -> Traced:
    """The share of the prey that is eaten when each predator takes ``appetite * density`` times its weight."""
    return appetite * density * predator_biomass / prey_biomass


def fed_weights(
    weights: Traced, recruit_weight: Traced, normal_gain: Traced, density: Traced, dependence: Traced
) -> Traced:
    """Next year's weights at age, when the share ``dependence`` of the normal gain comes from the prey."""
    return np.concatenate([[recruit_weight], weights[:-1] + normal_gain * (dependence * density + 1 - dependence)])


def surviving_predation(prey: Traced, usual_mortality: Traced, predators: Traced, usual_predators: Traced) -> Traced:
    """The prey that is left when its mortality is in proportion to the predators (Pope and Woolner 1981)."""
    return prey * np.exp(-usual_mortality / usual_predators * predators)
