"""The README's and the manual's figures of the race are those of its record."""

import json
import re

import pytest

from benchmarks.speed.race import pages


@pytest.fixture
def record():
    return json.loads(pages.RECORD.read_text())


def test_the_pages_equal_the_record(record):
    texts = [path.read_text() for path in pages.PAGES]
    marked = [re.findall(r"<!-- race: (\w+) -->", text) for text in texts]
    assert marked == [["summary"], ["conditions", "scoring", "training", "gaps"]]
    assert [pages.rewrite(text, record) for text in texts] == texts, (
        "run python -m benchmarks.speed.race.pages"
    )


def test_a_changed_record_changes_both_pages(record, tmp_path):
    record["methods"]["ddmt"]["training"]["ratios"]["tuned"] = {"median": 77.0, "range": [76.0, 78.5]}
    (tmp_path / "record.json").write_text(json.dumps(record))
    readme, manual = copies = [tmp_path / path.name for path in pages.PAGES]
    for copy, path in zip(copies, pages.PAGES, strict=True):
        copy.write_text(path.read_text())
    pages.main(["--record", str(tmp_path / "record.json"), "--pages", *map(str, copies)])
    assert " to 77.00, times as fast" in readme.read_text()
    assert "| 77.00 (76.00 to 78.50) |" in manual.read_text()


def test_the_pages_say_what_the_record_lacks(record):
    record["methods"] = {"ddmt": record["methods"]["ddmt"]}
    race = record["methods"]["ddmt"]["scoring"]
    race["tried"] = [setup for setup in race["tried"] if not setup["compiled"]]
    text = " ".join(
        pages.rewrite("<!-- race: summary --><!-- end --><!-- race: gaps --><!-- end -->", record).split()
    )
    assert "--> `ddmt` score" in text and "In 1 of these 2 races, the tuned twin did not try" in text
    assert "lacks races of `d3r`, `deanomaly`, `imdiffusion`, `diffusion` and `diffusion_ae`." in text


def test_no_recorded_twin_was_held_back_by_its_largest_microbatch(record):
    for name, own in record["methods"].items():
        for task in own.keys() & {"scoring", "training"}:
            best = own[task]["best_setup"]
            sizes = [
                setup["microbatch"] for setup in own[task]["tried"] if setup["processes"] == best["processes"]
            ]
            at_once = best["microbatch"] * (record["machine"]["cores"] if best["processes"] else 1)
            whole_batch = task == "training" and at_once == own[task]["windows"] // own["train_steps"]
            assert best["microbatch"] < max(sizes) or whole_batch, (name, task)
