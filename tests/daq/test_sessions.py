"""Storing, listing, exporting and replaying."""

import contextlib
import csv
import io
import json
import shutil
import sqlite3
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import CASES, DAQ, daq, records
from tests.support.rigs import TAG, distances, range_table, write_rig

RIG = CASES / "cricket" / "rig.toml"


def sql(statement):
    with contextlib.closing(sqlite3.connect("daq.sqlite")) as connection, connection:
        return connection.execute(statement).fetchall()


def test_run_export_and_replay_at_any_speed_agree():
    shown = records("run", RIG)
    assert (
        daq("export", "latest").records() == records("replay", "1") == records("replay", "1", "--speed", "5") == shown
    )


def test_a_session_replays_without_the_files_that_made_it():
    shutil.copytree(RIG.parent, "case")
    daq("run", "case/rig.toml")
    shutil.rmtree("case")
    assert "identical" in daq("replay", "latest", "--verify", "--quiet").out
    assert (
        b"".join(row[0] for row in sql("SELECT data FROM journal ORDER BY seq"))
        == (RIG.parent / "capture.txt").read_bytes()
    )


def test_replay_with_another_rig_makes_a_child_and_leaves_the_parent():
    before = records("run", RIG)
    shutil.copy(RIG.parent / "beacons.csv", ".")
    Path("warm.toml").write_text(RIG.read_text().replace("20 degC", "21 degC"))
    after = records("replay", "1", "--rig", "warm.toml")
    assert [(s["id"], s["parent"], s["state"]) for s in records("sessions")] == [(1, None, "closed"), (2, 1, "closed")]
    assert daq("export", "1").records() == before != after == daq("export", "2").records()
    daq("replay", "2", "--verify")


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE results SET body = json_set(body, '$.k', 2.5) WHERE label = 'P1'",
        "UPDATE results SET arrays = (SELECT arrays FROM results WHERE label = 'P0') WHERE label = 'P1'",
        "DELETE FROM results WHERE label = 'P2'",
    ],
)
def test_verify_notices_a_changed_result(change):
    daq("run", RIG)
    sql(change)
    assert "Not identical" in daq("replay", "latest", "--verify", "--quiet", status=1).out


def test_csv_has_a_column_a_coordinate_and_no_formula():
    Path("input.txt").write_bytes(range_table({"=1+1": distances([1, 2, 0.5]), "[red]x": distances([1, 2, 0.5])}))
    assert "[red]x" in daq("run", write_rig(TAG)).out
    daq("export", "latest", "--out", "points.csv", "--kind", "point")
    row = next(csv.DictReader(io.StringIO(Path("points.csv").read_text())))
    assert (row["label"], float(row["y_m"]), json.loads(row["excluded"])) == ("'=1+1", pytest.approx(2), [])


def test_export_does_not_overwrite_a_database():
    daq("run", RIG)
    assert "will not be overwritten" in daq("export", "1", "--out", "daq.sqlite", "--format", "csv", status=2).err


def test_bad_input_is_one_message_and_status_2():
    Path("input.txt").write_text("t_s,listener,beacon,range\n0,T,b0,1")
    done = subprocess.run([*DAQ, "run", write_rig(TAG), "--format", "jsonl"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1] == "daq: input.txt: line 1: column 'range' has no unit. Write it as range_m"
    assert "Traceback" not in done.stderr
    assert "no session '7'" in daq("export", "7", status=2).err
    assert "no file or port" in daq("run", "rig.toml", "--source", "s=absent.csv", status=2).err


def test_repeated_faults_are_one_event():
    Path("input.txt").write_bytes(range_table({"P": distances([1, 2, 0.5])}) + b"\n1,T,b0,far,P" * 3)
    (event,) = records("run", write_rig(TAG), kind="event")
    assert (event["source"], event["count"]) == ("s", 3)
    assert "line 11: range_m is 'far'" in event["reason"]
