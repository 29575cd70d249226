import subprocess
import sys

import pytest
from trials import model_of, quick_fit

import cace_pymc as cace
from cace_pymc.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cace_pymc.DiagnosticsWarning")


@pytest.mark.smoke
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_write_that_fails_part_way(fits, tmp_path):
    fits("TwoArm").fit.save(tmp_path / "fit.nc")
    code = """
import resource, cace_pymc as cace
from cace_pymc.cli import main
fit = cace.load("fit.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("again.nc")
except OSError as error:
    print(error, len(fit.effects()))
print("status", main(["show", "fit.nc", "--save", "again.nc", "--csv", "effects.csv"]))
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == 0 and "--save failed" in done.stderr
    assert "again.nc was not written: File too large 2" in done.stdout
    assert "CACE" in done.stdout and "status 2" in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["effects.csv", "fit.nc"]


def test_one_failed_output_does_not_cost_the_others(fits, tmp_path, monkeypatch, capsys):
    def broken(*arguments, **options):
        raise RuntimeError("no room")

    fits("TwoArm").fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("cace_pymc.cli.commands.write_text", broken)
    outputs = [f"--{kind}={tmp_path / kind}" for kind in ("csv", "save")]
    assert main(["show", str(tmp_path / "fit.nc"), *outputs]) == 2
    printed = capsys.readouterr()
    assert "CACE" in printed.out and "--csv failed: no room" in printed.err
    assert len(cace.load(tmp_path / "save").effects()) == 2


def test_no_output_replaces_an_input_or_a_read_only_file(tmp_path, capsys):
    frame = cace.simulate.two_arm(60, random_seed=1)
    frame.to_csv(data := tmp_path / "trial.csv", index=False)
    (tmp_path / "link").symlink_to(data)
    (locked := tmp_path / "locked").write_text("kept")
    locked.chmod(0o444)
    fit = quick_fit(cace.TwoArm(data, **frame.attrs["columns"], robust=False), draws=10)
    for write in (fit.save, fit.report):
        with pytest.raises(ValueError, match="overwrite an input"):
            write(tmp_path / "link")
        with pytest.raises(PermissionError, match="read-only"):
            write(locked)
    quick_fit(model_of(cace.TwoArm, frame), draws=10).save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="overwrite an input"):
        cace.load(tmp_path / "fit.nc").report(tmp_path / "fit.nc")

    (strata := tmp_path / "strata.json").write_text("{}")
    roles = [f"--{role}={column}" for role, column in frame.attrs["columns"].items()]
    assert (
        main(
            [
                "fit",
                str(data),
                *roles,
                "--model=multi-arm",
                f"--strata={strata}",
                f"--json={strata}",
            ]
        )
        == 2
    )
    assert "overwrite an input" in capsys.readouterr().err and strata.read_text() == "{}"
