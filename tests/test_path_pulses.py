"""Two stocks whose best timing only a fine grid finds. The right values come from the benchmark's references."""

import sys
from pathlib import Path

import pytest

import optfish

sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))

from ordinary_fisheries import fishery


@pytest.mark.parametrize(("seed", "right"), [(47, 5475.4652), (43, 4590532)])
def test_the_best_timing_is_found(seed, right, tmp_path):
    (tmp_path / "fishery.toml").write_text(fishery(seed)[1])
    result = optfish.solve(tmp_path / "fishery.toml")
    assert result.total == pytest.approx(right, rel=1e-6)
    assert result.certificate["error_estimate"] > 1e-6
