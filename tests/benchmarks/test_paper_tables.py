import itertools

import jaxtsad
from benchmarks.accuracy.records import Record, plain
from benchmarks.accuracy.tables import RESULTS, read_entries
from benchmarks.papers import pages
from jaxtsad.config.checking import flatten

VARIANTS = {"default": {}, "noise": {"score.start": "noise"}, "five": {"score.sampler_steps": 5}}
FIGURES = ("vus_pr", "auc_pr", "false_alarm_rate", "event_recall", "point_adjusted.pa_f1")


def test_a_page_gets_its_own_methods_results(tmp_path):
    runs = {("a", "default"): 0.2, ("b", "default"): 0.4, ("a", "noise"): 0.9, ("a", "five"): 0.777}
    for method, dataset in itertools.product(("ddmt", "deanomaly"), ("smd", "suite/asd")):
        record = Record(method, dataset, "fast", {}, 0, plain(flatten(jaxtsad.get_config(method))), VARIANTS)
        for (series, variant), value in runs.items():
            record.add(series, 0, variant, dict.fromkeys(FIGURES, value if method == "ddmt" else 0.777))
        record.write(tmp_path / f"{method}.json")
    (tmp_path / "page.md").write_text("before\n<!-- results: ddmt -->\nold\n<!-- end -->\nafter\n")
    pages.main(["--results", str(tmp_path), "--pages", str(tmp_path)])
    page = (tmp_path / "page.md").read_text()
    assert (page[:7], page[-6:]) == ("before\n", "after\n") and "old" not in page and "0.777" not in page
    assert "as in `fast` | 0.300 | 0.300 |\n| 2-step ddim from pure noise | 0.900 | 0.900 |" in page
    assert "| 30.0% | 40.0% | 30% |" in page


def test_the_pages_show_the_recorded_results():
    entries = read_entries(RESULTS)
    texts = [text for path in pages.PAGES.glob("*.md") if "<!-- end -->" in (text := path.read_text())]
    assert len(texts) == 6 and not any("Not run." in text for text in texts)
    assert [pages.rewrite(page, entries, RESULTS) for page in texts] == texts
