"""Pictures and reports are the same on two ranks as on one."""

import base64
import json
import re

import numpy as np
import pytest
from cases import run
from PIL import Image
from pytest import approx

from parhopf.mesh.fields import search_tree

pytestmark = [pytest.mark.slow, pytest.mark.alone]


def drawn(folder, ranks, time_ranks):
    run("tests/programs/pictures.py", folder, time_ranks, ranks=ranks)
    return folder


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return drawn(tmp_path_factory.mktemp("serial"), 1, 1)


def unpacked(text):
    kind, letters = text.split(":")
    return np.frombuffer(base64.b64decode(letters), f"<{kind}").astype(float)


def first_film(page):
    """Its places in the unit cube, the values at each in all frames, and the error that it states."""
    data = json.loads(re.search(r'id="data">(.*?)</script>', page.read_text())[1])
    film = data["branches"][0]["points"][0]["films"][0]
    places = np.column_stack([unpacked(shares) for shares in data["shapes"][film["shape"]]["shares"]])
    modes = unpacked(film["modes"]).reshape(-1, len(places))
    low, high = film["range"]
    values = low + (high - low) * unpacked(film["weights"]).reshape(-1, len(modes)) @ modes
    return places / 65535, values.T, film["error"] * (high - low)


def pixels(path):
    return np.asarray(Image.open(path), float)


@pytest.mark.parametrize("time_ranks", [1, 2], ids=["in space", "in time"])
def test_two_ranks_show_what_one_does(serial, tmp_path, time_ranks):
    parallel = drawn(tmp_path, 2, time_ranks)
    for name in "live.html", "stored.html":
        places, values, error = first_film(parallel / name)
        serial_places, serial_values, serial_error = first_film(serial / name)
        distances, nearest = search_tree(serial_places).query(places)
        # How a cut divides a cell depends on the order of its corners, and so on the partition.
        shared = distances < 1e-3
        assert shared.mean() > 0.8
        assert values[shared] == approx(serial_values[nearest[shared]], abs=error + serial_error)
    for name in "surface.png", "cutaway.png", "plane.png", "space-time.png":
        # Each triangle has one colour, so other cuts change some pixels by a shade, of 255.
        assert abs(pixels(parallel / name) - pixels(serial / name)).max(axis=2).mean() < 1, name
