import json

import pytest

from cascade.data.config import LabelConfig
from cascade.data.labels import LabelRules, LabelSet
from cascade.errors import CascadeError


def test_only_runs_of_silence_count_once():
    labels = LabelRules(LabelConfig(unscored=[], score_map={"cl": "sil"})).label_set(
        ["a", "cl", "sil"]
    )
    assert labels.tokens([2, 2, 0, 0, 1, 1, 2]) == ["sil", "a", "a", "sil", "sil", "sil"]
    assert LabelSet.from_json(json.loads(json.dumps(labels.to_json()))) == labels


def test_silence_and_what_maps_to_it_are_unscored_by_default():
    rules = LabelRules(LabelConfig(score_map={"cl": "sil", "x": None, "ao": "aa"}))
    assert rules.label_set(["ao", "cl", "pau", "x"]).scored == ("aa", None, None, None)


def test_positions_are_stripped_unless_the_map_knows_them():
    rules = LabelRules(LabelConfig(map={"a": "A", "b_E": "final"}))
    given = ["a_B", "b_E", "b_I", "sil_S", "h#", " t  h ", "e\u0301"]
    expected = ["A", "final", "b", "sil", "h#", "t_h", "é"]
    assert list(map(rules.training_label, given)) == expected
    assert LabelRules(LabelConfig(strip_positions=False)).training_label("a_B") == "a_B"


def test_one_file_of_three_columns_serves_both_maps(write):
    path = write("map", "ao ao aa\nax-h\tax\tah\nax ax ah\nq\n")
    rules = LabelRules(LabelConfig(map=str(path), score_map=str(path)))
    assert [rules.training_label(name) for name in ("ax-h", "q")] == ["ax", None]
    assert rules.label_set(["ao", "ax"]).scored == ("aa", "ah")
    with pytest.raises(CascadeError, match="map:2: 'a' is mapped twice"):
        LabelRules(LabelConfig(map=write("map", "a b\na c\n")))
