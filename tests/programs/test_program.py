import errno
import math
import os
import subprocess
import sys
import tempfile
import tracemalloc

import pytest

from rego_torch import Category, Problem, Program, Trial
from rego_torch._execution.simulation import SystemFault, simulate_here
from rego_torch._programs.failure import SimulationFailed
from rego_torch._programs.recipe import Recipe
from rego_torch._programs.runner import Runner
from rego_torch.cli._studies import program_of
from rego_torch.cli._study_file import read_study_file
from tests.long_runs import SLEEPER, is_gone, until

KILLED = "signal" if os.name == "posix" else "code"
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows has these programs")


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
    recipe = Recipe(problem, folder, command=command)
    recipe.find_programs()
    program = Runner(recipe, folder / "trials", on_failure=lambda *a: failures.append(a))
    with program:
        outcome = simulate_here(program, None, Trial(id=7, inputs={}))
    assert "code 3" in outcome.reason and failures == [(7, outcome.error, folder / "trials/0007")]
    assert capsys.readouterr() == ("", "") and "for trial 7" in caplog.text


@pytest.mark.skipif(os.name != "posix", reason="it makes symbolic links")
def test_python_under_another_of_its_names_is_the_same_model(folder, monkeypatch):
    for name in "python", "python3":
        (folder / name).symlink_to(sys.executable)
    problem, found = Problem({"x": (0, 1)}, minimize="cost"), []
    for name in "python", "python3":
        monkeypatch.setattr(sys, "executable", str(folder / name))
        recipe = Recipe(problem, folder / "model", command=[str(folder / "python")])
        found.append(recipe.checksums())
    assert found[0] == found[1]


def test_a_second_attempt_starts_in_an_empty_folder(simulate, folder):
    source = "open(os.getenv('REGO_SCRATCH') + '/out', 'x'); print({}, end='')"
    assert simulate(source) == simulate(source) == {}
    assert (folder / "trial.old1/out").exists()


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("print({}); sys.exit('x' * 10**5 + 'no mesh')", "(?s)code 1.*no mesh$"),
        ("print(\"{'cost': 1}\")", "(?s)no line that is a JSON object.*'cost'"),
        ("os.write(2, b'\\xff bad'); os.kill(os.getpid(), 9)", f"(?s){KILLED} 9.*bad"),
    ],
)
def test_failures_have_a_short_reason(simulate, source, reason):
    with pytest.raises(SimulationFailed, match=reason) as caught:
        simulate(source)
    assert len(str(caught.value)) < 2100


def test_a_time_out_ends_even_a_child_that_hides_and_resists(simulate, folder, monkeypatch):
    monkeypatch.setattr("rego_torch._programs.children._GRACE", 0.2)
    source = (
        "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
        f"child = subprocess.Popen({SLEEPER}, start_new_session=True)\n"
        "print(child.pid, flush=True); time.sleep(100)"
    )
    with pytest.raises(SimulationFailed, match="time limit of 2 s"):
        simulate(source, "timeout = 2")
    child = int((folder / "trial/stdout.txt").read_text())
    until(lambda: is_gone(child))


def test_what_a_program_leaves_running_ends_with_it(simulate):
    child = simulate(f"print(json.dumps(dict(pid=subprocess.Popen({SLEEPER}).pid)))")["pid"]
    until(lambda: is_gone(child))


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot signal another process")
def test_a_program_that_answers_its_time_limit_and_exits_with_0_has_failed(simulate):
    source = "import signal; signal.signal(15, lambda *_: sys.exit(print({}))); time.sleep(90)"
    with pytest.raises(SimulationFailed, match="time limit"):
        simulate(source, "timeout = 0.3")


@pytest.mark.parametrize(
    ("source", "settings"),
    [("sys.exit(1)", ""), ("print({})", 'watch = ["log"]\nfail_on = ["no"]')],
)
def test_a_full_disk_is_not_the_programs_failure(simulate, monkeypatch, source, settings):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(SystemFault, match="No space left"):
        simulate(source, settings)


def test_a_script_that_is_still_open_for_writing_is_waited_for(simulate, monkeypatch):
    def busy_once(command, real=subprocess.Popen, **options):
        if "sim.py" in command and os.name == "posix":
            monkeypatch.undo()
            raise OSError(errno.ETXTBSY, "Text file busy")
        return real(command, **options)

    monkeypatch.setattr(subprocess, "Popen", busy_once)
    assert simulate("print({})") == {}


@pytest.fixture
def launcher(folder):
    """Makes a Program of a batch file, in a folder whose name cmd.exe could misread."""
    (place := folder / "R&D (new)").mkdir()
    (place / "echo.py").write_text("import json, sys; print(json.dumps({'f': sys.argv[1:]}))")
    (place / "solve.bat").write_text(f'@"{sys.executable}" -S echo.py %*\n')
    (place / "solve").write_text("#!/bin/sh\n")

    def make(*arguments, names=("a&b", "c"), **options):
        problem = Problem({"x": (0, 1), "kind": Category(list(names))}, minimize="f")
        return Program(problem, ["./solve", *arguments], folder=place, **options)

    return make


@on_windows
@pytest.mark.parametrize("copy", [[], ["solve.bat", "echo.py"]])
def test_the_arguments_of_a_batch_file_stay_text(launcher, copy):
    texts = ["a b", "a&echo", "a|b", ">x", "a^b", "!OS!", "(a)", "job=a", "", "c:\\a b\\", "é"]
    simulate = launcher(*texts, "{{ kind }}", copy=copy)
    assert simulate({"x": 0, "kind": "a&b"}) == {"f": [*texts, "a&b"]}


@on_windows
@pytest.mark.parametrize("text", ["%OS%", 'a"&b', "a\nb"])
def test_text_that_a_batch_file_cannot_take_is_refused_at_once(launcher, text):
    with pytest.raises(ValueError, match="would misread"):
        launcher(text)
    with pytest.raises(ValueError, match="would misread"):
        launcher("{{ kind }}", names=["5%", "c"])


@on_windows
def test_a_path_may_leave_out_exe(folder):
    command = [sys.executable.removesuffix(".exe"), "-S", "-c", "print('{\"f\": 1}')"]
    assert Program(Problem({"x": (0, 1)}, minimize="f"), command, folder=folder)({"x": 0})["f"] == 1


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
    if cure == "executable" and sys.platform == "win32":
        pytest.skip("Windows does not mark files as executable")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match=cure):
        program_of(read_study_file(study(f'command = ["{name}"]')))
