import base64
import importlib
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from rego_torch.report import write_report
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

    def picture_texts(self):
        for source in self.sources:
            svg = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            yield list(ElementTree.fromstring(svg).itertext())


def test_the_page_opens_with_the_answer(tmp_path):
    page, result = Page(solved.plane(), tmp_path), solved.plane().result()
    opening = page.text.partition("Design")[0]
    assert opening.startswith("This design is predicted to meet every limit")
    assert f"fixed = 3 and b = {result.design['b']:.8g}." in opening
    assert "gain is then predicted to be at least 7.64" in opening
    assert "Not all of its worst cases were simulated. A feasible design may still be" in opening
    assert "21 finished simulations, of which 1 failed" in opening
    assert page.text.count("Passes.") == 2 and "trust" not in page.text
    assert len(list(page.picture_texts())) == 5


@pytest.mark.filterwarnings("error")
def test_bad_news_comes_first_and_names_stay_text(tmp_path):
    page = Page(solved.hopeless(), tmp_path)
    opening = page.text.partition("Design")[0]
    assert opening.startswith("No design was found that meets every limit")
    assert f"It breaks the limit on {solved.LIMIT}." in opening
    assert "Do not trust the predictions of noise yet" in opening
    assert "<img src=x>" in page.text and "Nothing in the problem is uncertain" in page.text
    assert not page.tags & {"script", "b"}
    landscape, *others = page.picture_texts()
    assert solved.NAME in landscape and solved.OBJECTIVE in landscape and len(others) == 3


def test_a_bad_confidence_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match="confidence"):
        write_report(solved.plane(), tmp_path / "report.html", confidence=2)
    assert not list(tmp_path.iterdir())


def test_a_study_with_no_simulations_gets_no_numbers(tmp_path):
    page = Page(solved.unstarted(), tmp_path)
    assert page.text.startswith("There is no answer yet")
    assert "nan" not in page.text and "table" not in page.tags


@pytest.mark.parametrize("module", ["plots", "report"])
def test_the_missing_extra_is_named(module, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in [n for n in sys.modules if n.startswith(("rego_torch.plots", "rego_torch.report"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("rego_torch.plots")
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        importlib.import_module(f"rego_torch.{module}")
