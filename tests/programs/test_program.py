import math
import os
import sys
import tracemalloc

import psutil
import pytest

from rego_torch import Problem, Trial
from rego_torch._execution.simulation import simulate_here
from rego_torch._programs.failure import SimulationFailed
from rego_torch._programs.files import ModelFiles
from rego_torch._programs.recipe import Recipe
from rego_torch._programs.runner import Runner
from rego_torch.cli._studies import program_of
from rego_torch.cli._study_file import read_study_file


@pytest.fixture
def simulate(study, folder):
    def simulate(source, settings=""):
        with program_of(read_study_file(study(settings, source))) as program:
            return program.simulation(folder / "trial", "7").run({"x": 0.25})

    return simulate


def test_the_protocol(simulate, folder):
    outputs = simulate(
        "print('{\"cost\": 1}')\n"
        "seen = [json.load(sys.stdin), os.getcwd(), os.getenv('REGO_SCRATCH')]\n"
        "print(json.dumps({'cost': None, 'seen': seen, 'id': os.getenv('REGO_TRIAL')}))\n"
        "print('[1]\\n{broken\\nbye'); print('careful', file=sys.stderr)"
    )
    assert math.isnan(outputs.pop("cost"))
    assert outputs == {"seen": [{"x": 0.25}, str(folder), str(folder / "trial")], "id": "7"}
    assert (folder / "trial/stdout.txt").read_text().endswith("bye\n")
    assert (folder / "trial/stderr.txt").read_text() == "careful\n"


def test_a_program_needs_no_study_file_and_prints_nothing(folder, capsys, caplog):
    caplog.set_level("DEBUG", "rego_torch")
    failures = []
    command = [sys.executable, "-S", "-c", "raise SystemExit(3)"]
    problem = Problem({"x": (0, 1)}, minimize="cost")
    recipe = Recipe(problem, command, folder, ModelFiles({}, (), folder), (), {})
    program = Runner(recipe, folder / "trials", on_failure=lambda *a: failures.append(a))
    with program:
        outcome = simulate_here(program, None, Trial(id=7, inputs={}))
    assert "code 3" in outcome.reason and failures == [(7, outcome.error, folder / "trials/0007")]
    assert capsys.readouterr() == ("", "") and "for trial 7" in caplog.text


def test_a_second_attempt_starts_in_an_empty_folder(simulate, folder):
    source = "open(os.getenv('REGO_SCRATCH') + '/out', 'x'); print({}, end='')"
    assert simulate(source) == simulate(source) == {}
    assert (folder / "trial.old1/out").exists()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("print({}); sys.exit('x' * 10**5 + 'no mesh')", "(?s)code 1.*no mesh$"),
        ("print(\"{'cost': 1}\")", "(?s)no line that is a JSON object.*'cost'"),
        ("os.write(2, b'\\xff bad'); os.kill(os.getpid(), 9)", "(?s)signal 9.*bad"),
    ],
)
def test_failures_have_a_short_reason(simulate, source, reason):
    with pytest.raises(SimulationFailed, match=reason) as caught:
        simulate(source)
    assert len(str(caught.value)) < 2100


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_a_time_out_ends_even_a_child_that_hides_and_resists(simulate, folder):
    source = (
        "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
        "child = subprocess.Popen(['sleep', '100'], start_new_session=True)\n"
        "print(child.pid, flush=True); time.sleep(100)"
    )
    with pytest.raises(SimulationFailed, match="time limit of 2 s"):
        simulate(source, "timeout = 2")
    child = int((folder / "trial/stdout.txt").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


def test_a_flood_fills_neither_memory_nor_disk_and_hides_no_outputs(simulate, folder):
    tracemalloc.start()
    try:
        outputs = simulate(
            "print('a' * 3 * 10**7); print('{\"cost\": 2}'); print('b' * 3 * 10**7 + 'end')"
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    kept = (folder / "trial/stdout.txt").read_text()
    assert outputs == {"cost": 2}
    assert peak < 10**7 and len(kept) < 2.1e6
    assert kept.startswith("aaa") and kept.endswith("bend\n") and "left out" in kept


@pytest.mark.parametrize(
    ("name", "cure"),
    [("python", "Activate"), ("study.toml", '"./study.toml"'), ("./study.toml", "executable")],
)
def test_a_missing_program_is_explained(study, monkeypatch, name, cure):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match=cure):
        program_of(read_study_file(study(f'command = ["{name}"]')))
