import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

import optfish
from optfish.cli.main import main

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).parent.parent


def model_path(name):
    return next(
        path for folder in ("tests", "examples") if (path := ROOT / folder / "models" / f"{name}.toml").exists()
    )


def sample(name):
    return optfish.load(model_path(name))


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Run(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def game():
    return optfish.load("sumaila1997")
