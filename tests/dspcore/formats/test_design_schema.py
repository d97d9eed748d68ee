"""The file's keys are independent of the code's attributes, and every released version migrates."""

import copy
import json
import random
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path

import pytest

from dspcore.errors import FileError
from dspcore.formats.design_file import load_design, save_design
from dspcore.formats.design_migrations import VERSION, migrate_content
from dspcore.formats.design_schema import RECORD_KEYS, decode_value, encode_value

RELEASED_FILES = sorted(Path(__file__).parent.parent.rglob("*.dspw"))


def list_leaves(content, path=()):
    """The path and the value of every scalar in a JSON document."""
    if not isinstance(content, dict | list):
        return [(path, content)]
    items = content.items() if isinstance(content, dict) else enumerate(content)
    return [leaf for key, item in items for leaf in list_leaves(item, (*path, key))]


@pytest.mark.parametrize("record_type", RECORD_KEYS, ids=lambda record_type: record_type.__name__)
def test_every_attribute_has_a_key(record_type):
    attributes = [entry.split("=")[-1] for entry in RECORD_KEYS[record_type].split()]
    assert sorted(attributes) == sorted(field.name for field in fields(record_type))


def test_a_renamed_attribute_keeps_its_key(monkeypatch):
    @dataclass
    class Renamed:
        normalized_frequency: float

    monkeypatch.setitem(RECORD_KEYS, Renamed, "cycles=normalized_frequency")
    assert encode_value(Renamed(0.25), Renamed) == {"cycles": 0.25}
    assert decode_value({"cycles": 0.25}, Renamed, "root") == Renamed(0.25)


@pytest.mark.parametrize("path", RELEASED_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_is_saved_again_with_every_value(path, tmp_path):
    design = load_design(path)
    save_design(design, tmp_path / "saved.dspw")
    assert load_design(tmp_path / "saved.dspw") == design
    released, saved = (json.loads(file.read_bytes()) for file in (path, tmp_path / "saved.dspw"))
    assert saved["version"] == VERSION
    released_values = Counter(value for key_path, value in list_leaves(released) if key_path != ("version",))
    migrate_content(released)
    assert released_values <= Counter(value for _, value in list_leaves(released))
    saved_values = dict(list_leaves(saved))
    for key_path, value in list_leaves(released):
        if key_path[0] not in ("version", "written_by"):
            # A normalized resonator's gain comes from a search for its peak.
            expected = pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
            assert saved_values[key_path] == expected, key_path


def test_a_damaged_released_file_opens_or_is_refused(tmp_path):
    generator, rejection_count = random.Random(0), 0
    contents = [json.loads(path.read_bytes()) for path in RELEASED_FILES if "version_2" not in path.parts]
    for _ in range(300):
        parent = content = copy.deepcopy(generator.choice(contents))
        key_path, _ = generator.choice(list_leaves(content))
        *parent_keys, key = key_path[: generator.randint(1, len(key_path))]
        for parent_key in parent_keys:
            parent = parent[parent_key]
        if generator.random() < 0.3:
            del parent[key]
        else:
            parent[key] = generator.choice([None, 1, "text", [], [1], {}, {"key": 1}])
        (tmp_path / "damaged.dspw").write_text(json.dumps(content))
        try:
            load_design(tmp_path / "damaged.dspw")
        except FileError:
            rejection_count += 1
    assert rejection_count > 150
