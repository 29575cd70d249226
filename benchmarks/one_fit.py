"""A user's whole script, from a file to the effects table: `python one_fit.py JOB.json`."""

import json
import resource
import sys
from pathlib import Path

import cace_pymc as cace


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():
        # On Linux, getrusage would include the peak of the process that started this one.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(job_file: str) -> None:
    job = json.loads(Path(job_file).read_text())
    model = getattr(cace, job["builder"])(job["file"], **job["options"])
    effects = model.fit(**job["settings"]).effects()
    print(effects)
    caces = effects[(effects["estimand"] == "CACE") & (effects["scale"] == "difference")]
    print(json.dumps({"ess": float(caces["ess_bulk"].min()), "peak_bytes": peak_bytes()}))


if __name__ == "__main__":
    main(sys.argv[1])
