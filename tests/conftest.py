import shutil
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("pipeline", "recipes"))


@pytest.fixture(scope="session")
def samples():
    """Real files written by other tools. They are not part of the repository."""
    if not (SHARED / "samples").is_dir():
        pytest.skip("the sample files in ../shared are absent")
    return SHARED / "samples"


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A tiny experiment on synthetic speech: its configuration, its folder, and what it printed."""
    from cascade.recipes.demo.synthesiser import synthesise_corpus

    from tests.experiments import TINY, cascade, write_config

    root = tmp_path_factory.mktemp("finished")
    synthesise_corpus(root / "speech", 0, size=0.15)
    config = write_config(root / "tiny.yaml", TINY | {"corpus": str(root / "speech")})
    return config, root / "exp", cascade("run", config, "--exp", root / "exp", "--nj", 1)


@pytest.fixture(scope="session")
def with_hmm(finished, tmp_path_factory):
    """The same for an HMM on that speech, which is right far more often than the tiny networks."""
    from tests.experiments import HMM, cascade, write_config

    root = tmp_path_factory.mktemp("with_hmm")
    config = write_config(root / "hmm.yaml", {"extends": str(finished[0])} | HMM)
    return config, root / "exp", cascade("run", config, "--exp", root / "exp", "--nj", 1)


@pytest.fixture(scope="session")
def with_later_stages(tmp_path_factory):
    """The same for a Conformer, a pretrained encoder, words, a neural model and every baseline."""
    from cascade.recipes.demo.language import lexicon
    from cascade.recipes.demo.synthesiser import synthesise_corpus

    from cascade.formats.lexicon import format_lexicon
    from cascade.settings import merged
    from tests.encoders.networks import noise, save_graph
    from tests.experiments import LATER_STAGES, cascade, write_config

    root = tmp_path_factory.mktemp("later_stages")
    synthesise_corpus(root / "speech", 0, size=0.03)
    (root / "lexicon").write_text(format_lexicon({w: [p] for w, p in lexicon().items()}))
    files = {
        "corpus": str(root / "speech"),
        "encoders": {"outside": {"path": str(save_graph(root / "a.onnx", noise(3, 40, 1), 1))}},
        "words": {"lexicon": str(root / "lexicon")},
    }
    config = write_config(root / "later.yaml", merged(LATER_STAGES, files))
    return config, root / "exp", cascade("run", config, "--exp", root / "exp", "--nj", 1)


@pytest.fixture
def copied(finished, tmp_path):
    """The same configuration, and a copy of the folder that a test may change."""
    return finished[0], shutil.copytree(finished[1], tmp_path / "exp")
