"""A mesh is parsed once, however often it is asked for, and again when its files change."""

import os

import numpy as np
import pytest

import fraclap as fl
from fraclap.files.points import load_points

NODES = "BEGIN BULK\nGRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"


def area(path, **options):
    return pytest.approx(np.exp(fl.Polygon(path, **options).log_volume))


def test_domains_and_points_share_one_parse(write, parsed):
    path = write(NODES + "CTRIA3,1,1,1,2,3\nCTRIA3,2,2,1,3,4\n")
    load_points(path, 2)[:] = 7
    assert area(path, group=1) == 0.5 and area(str(path), group=[1, 2]) == 1
    assert load_points(path, 3).sum() == 4 and parsed == [path.name]
    for _ in range(2):
        with pytest.warns(fl.FraclapWarning, match="groups are 1, 2"):
            fl.Polygon(path)


def test_a_change_is_seen_even_if_size_and_time_stay(write, parsed):
    path, included = write(NODES + "INCLUDE 'cells'\n"), write("CTRIA3,1,1,1,2,3,0\n", "cells")
    assert area(path) == 0.5
    for file, text, expected in (
        (included, "CQUAD4,1,1,1,2,3,4\n", 1),
        (path, path.read_text().replace("1.", "2."), 4),
    ):
        before = file.stat()
        file.write_text(text)
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert area(path) == expected and file.stat().st_size == before.st_size
    assert len(parsed) == 3


def test_cells_that_appear_beside_the_nodes_are_seen(write):
    path = write("4 2 0 0\n1 0 0\n2 1 0\n3 1 1\n4 0 1\n", "a.node")
    assert len(load_points(path, 2)) == 4
    write("1 3 0\n1 1 2 3\n", "a.ele")
    assert area(path) == 0.5
