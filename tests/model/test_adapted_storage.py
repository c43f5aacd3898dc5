"""An adapted model is whole, whatever the form of the model that it came from."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cascade import CascadeError, Model
from cascade.model.adapted_storage import save_adapted
from cascade.model.boundary_level import BoundaryLevel
from cascade.model.loading import load_cascade
from cascade.text import cmudict
from tests.model.test_compacting import DICTIONARY

DATA = Path(__file__).parent / "data"


def adapt_and_save(source, target, densities=1):
    """Give the model made-up Gaussians and boundary weights, and return it."""
    before = load_cascade(source, phones=True)
    others = {name: each for name, each in before.encoders.items() if name != "gaussians"}
    level = BoundaryLevel.untrained(before.labels.names)
    after = replace(before, encoders=others, boundaries=level._replace(weights=level.weights + 1))
    after = after.with_encoder("gaussians", "gaussian_states", {"densities": densities})
    after.encoders["gaussians"].weights += densities
    save_adapted(source, before, after, target)
    return after


@pytest.mark.parametrize("name", ["words_v1", "word_cascade_v2", "compact_v3"])
def test_it_keeps_its_sources_files_and_decodes_as_that_does(name, tmp_path, monkeypatch):
    (tmp_path / "dictionary").write_text(DICTIONARY)
    monkeypatch.setattr(cmudict, "find_cmudict", lambda: tmp_path / "dictionary")
    adapt_and_save(DATA / name, tmp_path / "once")
    wanted = adapt_and_save(tmp_path / "once", twice := tmp_path / "twice", densities=2)
    shutil.rmtree(tmp_path / "once")
    assert {f.name for f in twice.iterdir()} == {f.name for f in (DATA / name).iterdir()}
    found = load_cascade(twice)
    np.testing.assert_array_equal(found.boundaries.weights, wanted.boundaries.weights)
    assert found.encoders["gaussians"].weights.equal(wanted.encoders["gaussians"].weights)
    features = np.random.default_rng(0).normal(size=(60, len(found.front_end.spread)))
    assert Model(twice).decode_features(features) == Model(DATA / name).decode_features(features)


def test_a_model_cannot_have_a_file_written_outside_the_new_one(tmp_path):
    source = shutil.copytree(DATA / "word_cascade_v2", tmp_path / "given/model")
    shutil.copy(source / "words.lexicon", source.parent / "notes")
    index = json.loads((source / "model.json").read_text())
    index["sha256"]["../notes"] = index["sha256"]["words.lexicon"]
    (source / "model.json").write_text(json.dumps(index))
    with pytest.raises(CascadeError, match="outside the model"):
        adapt_and_save(source, tmp_path / "new")
    assert not (tmp_path / "notes").exists()
