"""`plan protect` with a series of matrices, and with the baseline as it was published."""

import json
from pathlib import Path

import pytest

from netmodel import Flow, load_flow_series, load_network, load_plan

SERIES = "time,source,target,rate_mbps\n08:00,s1,s3,5\n20:00,s3,s1,7\n08:00,s2,s1,1\n"
MORNING, EVENING = (Flow("s1", "s3", 5), Flow("s2", "s1", 1)), (Flow("s3", "s1", 7),)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (SERIES, ["08:00", "20:00"]),
        (
            "Traffic\nFrom;To;Date;Time (UTC);Gbps\ns1;s3;1.3.2004;8;0,005\n"
            "s2;s1;1.3.2004;8;0,001\ns3;s1;2.3.2004;8;0,007",
            ["1.3.2004 8", "2.3.2004 8"],
        ),
    ],
)
def test_a_series_as_one_list(tmp_path, content, names):
    (file := tmp_path / "series.csv").write_text(content)
    series = load_flow_series(file, load_network("line:3"))
    assert list(series.items()) == list(zip(names, [MORNING, EVENING], strict=True))


def test_a_series_as_a_folder_in_the_order_of_its_numbers(tmp_path):
    (tmp_path / "day10.csv").write_text(",s1,s2,s3\ns3,7,0,0")
    (tmp_path / "day2.txt").write_text("s1 s3 5\ns2 s1 1")
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    (tmp_path / "README.md").write_text("Our traffic")
    series = load_flow_series(tmp_path, load_network("line:3"))
    assert list(series.items()) == [("day2", MORNING), ("day10", EVENING)]


def test_a_series_is_printed_kept_in_the_plan_and_drawn(run):
    Path("s.csv").write_text(SERIES)
    status, output, _ = run("plan", "protect", "line:3", "--series=s.csv", "--plan=p.json")
    assert status == 0
    assert "at worst (" in output
    series = load_plan("p.json").protect.series
    assert [(point.name, point.switches) for point in series] == [
        ("08:00", ("s1",)),
        ("20:00", ("s3",)),
    ]
    assert run("report", "p.json", "-o", "p.html")[0] == 0
    assert "Worst of 2 matrices" in Path("p.html").read_text()


def test_a_plan_without_a_series_has_no_key_for_one(run):
    result = json.loads(run("plan", "protect", "line:3", "--curve", "--json")[1])
    assert ("series" in result, result["satisfaction_ratio"]) == (False, 1)
    assert result["curve"][0].keys() == {"switches", "compromised_ratio", "status"}


def test_the_baseline_as_published_says_what_it_leaves_unprotected(run):
    options = "--method=significance", "--switches=1", "--no-reroute", "--plan=p.json"
    assert "Only 80.0% of the flows pass a switch" in run("plan", "protect", "line:5", *options)[1]
    assert load_plan("p.json").protect.paths.count(None) == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source,target\ns1,s2", "line 1: a series should have the header time,source,target"),
        ("s1,s2,3", "a series should have the header"),
        ("time,source,target\n", "holds no demands"),
        ("time,source,target\n1,s1,s2\n,s2,s1", "line 3: the time is missing"),
        ("time,source,target\n1,s1,s22", 'line 2: no node "s22"'),
        (None, "the folder has no files"),
    ],
)
def test_a_bad_series(run, content, message):
    Path("s").mkdir() if content is None else Path("s").write_text(content)
    status, output, errors = run("plan", "protect", "line:3", "--series=s")
    assert (status, output) == (2, "")
    assert message in errors.splitlines()[-1]
