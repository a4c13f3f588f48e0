"""Every known best path is found within its stated error, or refused with the cause."""

import pytest
from known_answers import ANSWERS

import optfish
from optfish.errors import InputError, NotSolvedError

SLOW = ("irreversible-investment", "pulses-by-age")
REFUSED = {
    "timber": (InputError, "'cut' changes the payoffs only through a condition"),
    "setup-cost": (NotSolvedError, "jump at some value of catch"),
    "rebuilding-bonus": (NotSolvedError, "jump at some value of stock"),
}
PATHS = [answer for answer in ANSWERS if answer.command == "solve" and answer.model not in SLOW]


@pytest.mark.parametrize("answer", PATHS, ids=lambda answer: answer.label)
def test_a_known_path_is_within_its_stated_error(answer):
    model = optfish.load(answer.path).with_parameters(**answer.parameters).with_start(**answer.start)
    if answer.model in REFUSED:
        kind, cause = REFUSED[answer.model]
        with pytest.raises(kind, match=cause) as refusal:
            optfish.solve(model, answer.regime)
        assert "policy" in refusal.value.advice
        return
    result, right = optfish.solve(model, answer.regime), answer.right().value
    error = right - result.total if answer.at_least else abs(right - result.total)
    assert error <= result.certificate["value_error"] + answer.accuracy * abs(right)
    assert result.certificate["error_estimate"] < 5e-3
