import inspect
import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from trials import effect_row, quick_fit

import cace_pymc as cace
from cace_pymc.builders.registry import MODELS
from cace_pymc.cli import arguments, main
from cace_pymc.data import ReadingOptions

ROLES = ["--assigned", "arm", "--received", "received", "--outcome", "y"]
SHORT = ["--draws", "20", "--tune", "30", "--chains", "2", "--seed", "1", "--quiet"]
LONG = ["--id", "id", "--time", "visit"]
FLAGS = {
    "TwoArm": ["--covariates", "x"],
    "MultiArm": ["--model", "multi-arm", "--covariates", "x"],
    "Dose": ["--model", "dose", "--full-dose", "1", "--covariates", "x"],
    "HeadToHead": ["--model", "head-to-head", "--control", "A", "--covariates", "x"],
    "Survivors": ["--model", "survivors", "--survivor-gap=-0.5", "--covariates", "x"],
    "Longitudinal": ["--model", "longitudinal", *LONG, "--covariates", "x"],
    "Switching": [
        *["--model", "switching", *LONG, "--covariates", "x", "--clock", "days", "--day", "day"],
        *["--treated-at", "treated_at", "--schedule", "90", "180", "365", "550", "730"],
    ],
    "Markov": [
        "--model",
        "markov",
        *LONG,
        "--rho",
        "0.9",
        "--compliance-covariates",
        "female",
        "baseline",
    ],
}


@pytest.fixture
def trial(fits, tmp_path):
    fits("TwoArm").frame.to_csv(tmp_path / "trial.csv", index=False)
    return str(tmp_path / "trial.csv")


def test_every_builder_keyword_has_a_flag():
    keywords = {k for builder, _ in MODELS.values() for k in inspect.signature(builder).parameters}
    keywords = keywords - {"data", "reading"} | set(ReadingOptions.__annotations__)
    assert {name for flags in arguments.BUILDER_FLAGS.values() for name in flags} == keywords
    assert tuple(MODELS) == arguments.MODELS


@pytest.mark.smoke
def test_the_command_gives_the_librarys_numbers(case, tmp_path, capsys):
    case.frame.to_parquet(tmp_path / "trial.parquet")
    roles = [
        flag.replace("received", "survived") if case.name == "Survivors" else flag for flag in ROLES
    ]
    flags = [*roles, *FLAGS[case.name], *SHORT, "--format", "json"]
    assert main(["fit", str(tmp_path / "trial.parquet"), *flags]) == 0
    printed = capsys.readouterr()
    expected = quick_fit(case.model, draws=20, tune=30).effects()["mean"].tolist()
    assert [row["mean"] for row in json.loads(printed.out)["effects"]] == pytest.approx(expected)
    assert "failed its diagnostics" in printed.err


def test_oregon_with_its_weights_and_strata(reference, tmp_path, capsys):
    roles = ["--assigned", "selected", "--received", "insured", "--outcome", "dep_dx"]
    design = ["--weights", "weight", "--randomised-within", "numhh", "--seed", "1", "--strict"]
    outputs = [f"--{kind}={tmp_path / kind}" for kind in ("csv", "report", "save")]
    assert main(["fit", str(reference("oregon.csv")), *roles, *design, *outputs]) == 0
    found = effect_row(pd.read_csv(tmp_path / "csv"))
    assert found["mean"] == pytest.approx(0.03381, abs=0.25 * 0.01688)
    assert found["view"] == "randomisation-based"
    assert "were weighted by weight" in (tmp_path / "report").read_text("utf-8")
    capsys.readouterr()
    assert main(["show", str(tmp_path / "save"), "--no-robust"]) == 0
    assert "Effects (model-based)" in capsys.readouterr().out


def test_jobs_from_its_file(reference, tmp_path, capsys):
    roles = ["--assigned", "treat", "--received", "comply", "--outcome", "depress2", "--seed", "1"]
    outputs = [f"--{kind}={tmp_path / kind}" for kind in ("csv", "json", "report", "save")]
    adjusted = ["--covariates", "depress1 + econ_hard + sex + age", "--strict"]
    assert main(["fit", str(reference("jobs2.csv")), *roles, *adjusted, *outputs]) == 0
    printed = capsys.readouterr().out
    assert "Diagnostics passed." in printed
    assert effect_row(pd.read_csv(tmp_path / "csv"))["mean"] == pytest.approx(-0.084, abs=0.01)
    assert json.loads((tmp_path / "json").read_text())["diagnostics"]["ok"]
    assert main(["show", str(tmp_path / "save")]) == 0
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize("name", arguments.EXAMPLES)
def test_examples(name, capsys):
    assert main(["example", name, *SHORT, "--strict"]) == 3
    assert "CACE" in capsys.readouterr().out


def test_commands_that_do_not_sample(tmp_path, capsys):
    cace.datasets.vitamin_a().to_csv(tmp_path / "a.csv", index=False)
    roles = ["--assigned=assigned", "--received=received", "--outcome=survived", "--counts=n"]
    priors = ["--priors", "risk=Beta(2, 2)", "--missing-codes", "survived=9"]
    for command, expected in {
        "describe": "Beta(alpha=2",
        "classical": "Wald",
        "bounds": "-0.1946",
    }.items():
        assert main([command, str(tmp_path / "a.csv"), *roles, *priors]) == 0
        assert expected in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--covariates", "xx"], "no column 'xx'"),
        (["--rho", "0.5"], "Add --model markov"),
        (["--outcome", "x"], "takes one column"),
        (["--priors", "efect=Normal(0, 1)"], "Did you mean 'effect'"),
        (["--csv", "no/such/folder.csv"], "does not exist"),
        (["--prob", "95"], "prob must be"),
        (["--draws", "0"], "draws must be"),
    ],
)
def test_bad_input_exits_with_a_message(trial, flags, message, capsys):
    assert main(["fit", trial, *ROLES, *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_input_is_never_overwritten(trial, capsys):
    assert main(["fit", trial, *ROLES, "--csv", trial]) == 2
    assert "would overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [["--help"], ["--covariates", "nope"]])
def test_help_and_data_errors_import_nothing_heavy(trial, flags):
    command = [sys.executable, "-X", "importtime", "-m", "cace_pymc", "fit", trial, *ROLES, *flags]
    errors = subprocess.run(command, capture_output=True, text=True).stderr
    imported = {line.split("|")[-1].strip() for line in errors.splitlines()}
    assert "argparse" in imported and "Traceback" not in errors
    assert not imported & {"pymc", "pytensor", "numba", "nutpie", "arviz"}


@pytest.mark.extended
@pytest.mark.smoke
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_sampling_and_leaves_no_file(trial, tmp_path):
    announce = (
        "import signal, sys, nutpie; from cace_pymc.cli import main; start = nutpie.sample\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def sample(*a, **k):\n running = start(*a, **k); print(flush=True); return running\n"
        "nutpie.sample = sample; sys.exit(main())"
    )
    flags = [*ROLES, "--draws", "2000000", "--quiet", "--save", str(tmp_path / "fit.nc")]
    command = [sys.executable, "-c", announce, "fit", trial, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        try:
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and b"Traceback" not in errors
    assert [path.name for path in tmp_path.iterdir()] == ["trial.csv"]


def test_advice_is_given_in_flags(trial, capsys):
    assert main(["fit", trial, *ROLES, *SHORT]) == 0
    assert "--draws 1000 --tune 2000" in " ".join(capsys.readouterr().out.split())
    assert main(["fit", trial, "--assigned", "true_stratum", *ROLES[2:]]) == 2
    assert "--control" in capsys.readouterr().err


@pytest.mark.extended
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_while_compiling(trial, tmp_path):
    code = (
        "import signal, sys; from cace_pymc.cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    command = [sys.executable, "-c", code, "fit", trial, *ROLES]
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as process:
        assert process.stderr.readline().startswith(b"Compiling")
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
    assert process.returncode == 130 and b"Traceback" not in errors
