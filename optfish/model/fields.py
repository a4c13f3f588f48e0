"""The fields of a model, and what can be read from them before any equation is traced."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from optfish.model.events import Event
from optfish.model.inputs import Numbers
from optfish.model.parts import Constraint, Control, Output, Parameter, Player, Regime, Rule, Shock, State, Statistic
from optfish.model.validation import Frozen, FrozenMapping

MAX_HORIZON, MAX_PERIOD = 2000, 200


class Declaration(Frozen):
    """The tables of a model file, each valid by itself. :class:`optfish.Model` describes them."""

    name: str = "model"
    title: str = ""
    time: Annotated[Literal["discrete", "continuous"], BeforeValidator(lambda given: str(given).lower())]
    horizon: int = Field(default=50, ge=1, le=MAX_HORIZON)
    infinite_horizon: bool = False
    simulation_horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    first_year: int = Field(default=0, ge=-100_000, le=100_000)
    period: float | None = Field(default=None, gt=0, le=MAX_PERIOD)
    payoff_unit: str = ""
    paper: str = ""
    standing: str = ""
    family: str | None = None
    parameters: FrozenMapping[str, Parameter] = Field(default_factory=dict)
    states: FrozenMapping[str, State]
    controls: FrozenMapping[str, Control] = Field(default_factory=dict)
    shocks: FrozenMapping[str, Shock] = Field(default_factory=dict)
    events: FrozenMapping[str, Event] = Field(default_factory=dict)
    outputs: FrozenMapping[str, Output] = Field(default_factory=dict)
    constraints: FrozenMapping[str, Constraint] = Field(default_factory=dict)
    players: FrozenMapping[str, Player] = Field(default_factory=dict)
    statistics: FrozenMapping[str, Statistic] = Field(default_factory=dict)
    regimes: FrozenMapping[str, Regime] = Field(default_factory=dict)
    compared: tuple[str, ...] = ()
    scenarios: FrozenMapping[str, FrozenMapping[str, Numbers]] = Field(default_factory=dict)
    rules: FrozenMapping[str, Rule] = Field(default_factory=dict)
    default_rule: str | None = None
    history: str | None = None
    estimates: FrozenMapping[str, Any] = Field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Everything that an equation may use.

        Returns
        -------
        list of str
            The parameters, states, controls, shocks and outputs.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> "cod_catch" in model.names
        True
        """
        return [*self.parameters, *self.states, *self.controls, *self.shocks, *self.outputs]

    def player_of(self, control: str) -> str:
        """Who chooses a control.

        Parameters
        ----------
        control
            The control's name.

        Returns
        -------
        str
            The player's name, which is empty in a model without players.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.player_of("cod_catch")
        'cod'
        """
        return self.controls[control].player or next(iter(self.players), "")

    def is_reported(self, name: str) -> bool:
        """Whether results show a quantity.

        Parameters
        ----------
        name
            A state, a control or an output.

        Returns
        -------
        bool
            False if it says ``report = false``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.is_reported("cod"), model.is_reported("cod_price")
        (True, False)
        """
        part = self.outputs.get(name) or self.states.get(name)
        return part is None or part.report

    @property
    def risks(self) -> list[str]:
        """The statistics that are risks.

        Returns
        -------
        list of str
            Those that say ``risk = true``, or leave that out and have a name that ends in ``_probability``.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.extend(statistics={"low_cod": {"value": "cod < 500", "take": "max", "risk": True}}).risks
        ['low_cod']
        """
        return [
            name
            for name, statistic in self.statistics.items()
            if (name.endswith("_probability") if statistic.risk is None else statistic.risk)
        ]

    def unit_of(self, name: str) -> str:
        """The unit of a quantity.

        Parameters
        ----------
        name
            A parameter, state, control, output or statistic.

        Returns
        -------
        str
            Empty if it has none.

        Examples
        --------
        >>> model = optfish.load("aanestad2009")
        >>> model.unit_of("cod")
        'kt'
        """
        sections = self.parameters, self.states, self.controls, self.outputs, self.statistics
        return next((section[name].unit for section in sections if name in section), "")
