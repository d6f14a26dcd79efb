import base64
import datetime
import importlib
import re
import sys
from copy import deepcopy
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import rego_torch as rego
from rego_torch.report import write_report
from rego_torch.report._drawing import dimensions
from tests import solved


class Page(HTMLParser):
    def __init__(self, study, folder, **options):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        write_report(study, folder / "é port.html", **options)
        self.feed((folder / "é port.html").read_text("utf-8").partition("<body>")[2])
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name == "src"]

    def handle_data(self, data):
        self.text += data

    def between(self, start, end):
        return self.text.partition(start)[2].partition(end)[0].strip()

    def picture_texts(self):
        for source in self.sources:
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            yield list(ElementTree.fromstring(svg).itertext())


def test_the_page_opens_with_the_answer(tmp_path):
    page, result = Page(solved.plane(), tmp_path), solved.plane().result()
    opening = page.between("seed 0", "Design")
    assert page.text.startswith(f"Worst-case design for gain Date {datetime.date.today().year}-")
    assert f"31, of which 1 failed Written by rego-torch {rego.__version__}" in page.text
    assert opening.startswith("This design is predicted to meet every limit")
    assert f"fixed = 3 and b = {result.design['b']:.8g}." in opening
    assert "gain is then predicted to be at least 7.64" in opening
    assert "Not all of its worst cases were simulated." in opening
    assert f"may still be better by up to {result.gap:.2g}" in opening
    assert page.between("Worst cases", "Yield").count("Only predicted") == 2
    assert "± 0.05" in page.text and "Some tolerances are linked" in page.text
    assert page.text.count("Passes.") == 2 and "trust" not in page.text
    assert len(list(page.picture_texts())) == 5


@pytest.mark.filterwarnings("error")
def test_bad_news_comes_first_and_names_stay_text(tmp_path):
    page = Page(solved.hopeless(), tmp_path)
    opening = page.between("seed 0", "Design")
    assert opening.startswith("No design was found that meets every limit")
    assert f"It breaks the limit on {solved.LIMIT}." in opening
    assert f"No design meets the limit on {solved.LIMIT}" in opening and "trust" not in opening
    assert "the verdict above allows for. Rough away from the design." in page.text
    assert "<img src=x>" in page.text and "Nothing in the problem is uncertain" in page.text
    assert not page.tags & {"script", "b"}
    _, landscape, *others = page.picture_texts()
    assert solved.NAME in landscape and solved.OBJECTIVE in landscape and len(others) == 2


@pytest.fixture(scope="module")
def tube(tmp_path_factory):
    return Page(solved.tube(), tmp_path_factory.mktemp("tube"), title="Tube <u>2</u> {{ 1 + 1 }}")


def test_the_design_is_shown_as_it_goes_on_the_drawing(tube):
    assert tube.text.startswith("Tube <u>2</u> {{ 1 + 1 }} Date") and not tube.tags & {"u", "i"}
    design = tube.between("Chosen from", "Worst cases")
    assert f"metal {solved.STEEL} brass" in design
    assert "inner 2.5 ± 0.1 mm 1.2 ± 0.1 mm 1 to 5 mm, in steps of 0.5" in design
    assert "outer 4.0 ± 0.1 mm" in design and "case snow, wind heat 0 to 40" in design


def test_each_limit_has_its_nominal_value_margin_evidence_and_place(tube):
    rows = tube.between("Margin Evidence", "The margin is")
    assert "wall ≥ 1.3 mm 1.5 mm 1.3 mm 0% 0 mm Exact formula" in rows
    assert (
        "sag ≤ 5 µm 4.7 µm 4.8 µm 4% 0.2 µm Simulated trial 29 gave 4.8 µm "
        "Worst at outer = 3.9 mm, case = snow slack ≤ 0 -1.3 -1.2 1.2 Simulated"
    ) in rows
    assert "heat" not in rows
    assert tube.between("Checks of the models", "Formulas").count("Exact. It is a formula") == 2


def test_the_starting_design_is_compared(tube):
    gain = f"7.3 {solved.DOLLARS} (42.4%) better than the starting design, which meets every limit"
    assert gain in tube.text
    assert "sag ≤ 5 µm 3.8 µm 24% 1.2 µm" in tube.between("The starting design", "Yield")


def test_every_simulation_has_a_row(tube):
    runs = tube.text.partition("Values in bold red")[2]
    assert f"29 {solved.STEEL} 2." in runs and "this design" in runs and "sag (µm)" in runs
    assert "28 brass 1.2 6 snow 20 16.8 4.8 3.7 -2.3 starting design 29" in runs


def test_there_is_no_jargon_above_the_checks(tube):
    text = tube.text.partition("Checks of the models")[0]
    text += " ".join(word for texts in list(tube.picture_texts())[:-1] for word in texts)
    assert not re.findall(r"(?i)\bstd\b|deviation|feasible|model|interval|error set|kriging", text)


def test_a_revised_study_is_judged_by_the_problem_of_today(tmp_path):
    study = deepcopy(solved.tube())
    study.discard(0, "a slip")
    changes = {"constraints": {"wall": (1.3, None), "sag": (None, 3.5)}, "minimize": "wall"}
    study.revise(rego.Problem(**vars(study.problem) | changes))
    page = Page(study, tmp_path)
    assert "starting design, which breaks the limit on sag" in page.text
    assert "-8.6% -0.3 µm limit broken" in page.text and "last revised after trial 29" in page.text
    assert "discarded 1 " in page.text and "made before its simulation" not in page.text


def test_a_strategy_without_models_still_gets_a_page(tmp_path):
    class Secretive(rego.strategies.Rego):
        def recommend(self, data, confidence):
            return replace(super().recommend(data, confidence), fitted=None)

    problem = rego.Problem({"x": (0, 1)}, error=rego.Box({"x": 0.1}), minimize="f")
    page = Page(solved.filled(problem, lambda x: {"f": x["x"]}, 6, Secretive()), tmp_path)
    assert "Worst at x = 0.1" in page.text and "hands out no models" in page.text


@pytest.mark.parametrize(
    ("error", "text"),
    [
        (None, "20.00 mm"),
        (rego.Box({"x": 0.02}, relative=True), "20.00 mm ± 2%"),
        (rego.Box({"x": (-0.1, 0.3)}), "20.00 +0.3 / -0.1 mm"),
        (rego.Box({"x": (0, 0.3)}), "20.00 +0.3 / +0 mm"),
        ([rego.Box({"x": 0.01}, relative=True), rego.Ball(0.1)], "20.00 ± 0.3 mm"),
    ],
)
def test_tolerances_are_written_as_on_a_drawing(error, text):
    options = {"error": error, "steps": {"x": 0.25}, "units": {"x": "mm"}}
    problem = rego.Problem({"x": (1, 50)}, minimize="f", **options)
    assert dimensions(problem, {"x": 20.0}) == {"x": text}


@pytest.mark.parametrize("option", ["confidence", "title"])
def test_a_bad_option_writes_nothing(tmp_path, option):
    with pytest.raises(ValueError, match=option):
        write_report(solved.plane(), tmp_path / "report.html", **{option: 2})
    assert not list(tmp_path.iterdir())


def test_a_study_with_no_simulations_gets_no_numbers(tmp_path):
    page = Page(solved.unstarted(), tmp_path)
    assert page.between("Written by", "Too few").endswith("There is no answer yet")
    assert "nan" not in page.text and "table" not in page.tags


@pytest.mark.parametrize("module", ["plots", "report"])
def test_the_missing_extra_is_named(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in [n for n in sys.modules if n.startswith(("rego_torch.plots", "rego_torch.report"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("rego_torch.plots")
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        importlib.import_module(f"rego_torch.{module}")
