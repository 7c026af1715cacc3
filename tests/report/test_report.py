from html.parser import HTMLParser

import numpy as np
import pytest

from spark_npmle import InputError, Profile, fit, jobs
from spark_npmle.render import _figures
from spark_npmle.render._charts import gradient, histogram

import naive
from support import write

PROFILE = "5,900\n6,500\n7,300\n12,40\n90,3\n1000000000000,1\n"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.usefixtures("spark")
def test_users_text_shows_as_text_and_a_corpus_shows_its_history(tmp_path):
    corpus, symbol = tmp_path / "<b>corpus", "<script>alert(1)</script>"
    for number, batch in enumerate(["<i>one", "two"]):
        path = write(tmp_path / f"{number}.txt", f"{symbol} {symbol} a b{number}")
        jobs.update(path, corpus, batch, tokenizer="whitespace")
    jobs.report(corpus, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert {symbol, "<b>corpus", "update <i>one", "update two"} <= set(page.text)
    assert not {"script", "b", "i"} & set(page.tags)
    assert [link[:5] for link in page.links] == ["data:"] * 6
    jobs.report(corpus, tmp_path / "r.html", version=1)
    assert "update two" not in Page(tmp_path / "r.html").text


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
@pytest.mark.parametrize(
    ("profile", "options", "charts"),
    [
        (PROFILE, {"min_count": 5}, 4),
        (PROFILE, {"method": "smoothed", "alphabet_size": 10**4}, 5),
        (PROFILE, {"method": "conditional"}, 4),
        (PROFILE, {"method": "empirical"}, 3),
        ("1,3\n", {}, 5),
        ("1000000000,1\n", {}, 5),
    ],
)
def test_every_kind_of_model_gets_a_small_page(tmp_path, profile, options, charts):
    jobs.fit(write(tmp_path / "p.csv", profile), tmp_path / "m", **options)
    assert jobs.report(tmp_path / "m", tmp_path / "r.html")["bytes"] < 600_000
    assert Page(tmp_path / "r.html").tags.count("img") == charts


@pytest.mark.parametrize("cut", [1, 5])
def test_the_charts_numbers_are_the_naive_ones(cut):
    counts = np.random.default_rng(0).zipf(2.0, 5000)
    profile = Profile.from_counts(counts[counts >= cut])
    prior = fit(profile, min_count=cut).prior
    bins = histogram(profile, prior)
    each = np.exp(naive.log_marginal(np.arange(cut, bins.edges[-1]), prior)) * profile.symbols_seen
    assert bins.fitted == pytest.approx(np.add.reduceat(each, bins.edges[:-1] - cut), abs=1e-8)
    assert bins.observed.tolist() == np.histogram(counts, bins.edges - 0.5)[0].tolist()
    assert gradient(profile, prior)[1].max() == pytest.approx(1, abs=1e-4)


def test_without_matplotlib_the_cure_is_named(tmp_path, monkeypatch):
    jobs.fit(write(tmp_path / "p.csv", "1,5\n2,1\n"), tmp_path / "m")
    monkeypatch.setattr(_figures, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        jobs.report(tmp_path / "m", tmp_path / "r.html")


def test_only_an_html_file_is_ever_replaced(tmp_path):
    with pytest.raises(InputError, match=r"\.html"):
        jobs.report(tmp_path / "m", write(tmp_path / "p.csv", "mine"))


def test_a_report_replaces_a_report_but_no_other_page(tmp_path):
    jobs.fit(write(tmp_path / "p.csv", "1,5\n2,1\n"), tmp_path / "m")
    with pytest.raises(InputError, match="not a report"):
        jobs.report(tmp_path / "m", write(tmp_path / "mine.html", "<p>mine"))
    assert (tmp_path / "mine.html").read_text() == "<p>mine"
    jobs.report(tmp_path / "m", tmp_path / "m.html")
    jobs.fit(tmp_path / "p.csv", tmp_path / "m", method="empirical", overwrite=True)
    jobs.report(tmp_path / "m", tmp_path / "m.html")
    assert "The method is empirical" in (tmp_path / "m.html").read_text()
