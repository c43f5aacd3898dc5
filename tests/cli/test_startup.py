"""What `decode` and `align` import. benchmarks/startup.py times them."""

import gc
import shutil
import subprocess
import sys
from pathlib import Path

from tests.experiments import cascade

DATA = Path(__file__).parents[1] / "model/data"
# Each of these takes a tenth of a second or more.
HEAVY = {
    *("lhotse", "scipy", "matplotlib", "pandas", "sympy", "torch._dynamo", "torchaudio"),
    *("transformers", "onnxruntime", "distributed", "pocketsphinx"),
    *("cascade.pipeline", "cascade.papers"),
}
SCRIPT = """
import sys
from cascade import registry
from cascade.cli.main import cli

registry.entry_points = None  # built-in parts are found without a scan of all packages
data = sys.argv[1]
cli(["decode", f"{data}/word_cascade_v2", "one.flac", "-o", "text"], standalone_mode=False)
cli(["align", f"{data}/adapted_v3", "one.flac"], standalone_mode=False)
print(*sys.modules)
"""


def test_decoding_and_aligning_import_no_heavy_package_but_torch(tmp_path):
    """The first model has a neural language model, and another sample rate than the audio."""
    shutil.copy(DATA / "adapted.flac", tmp_path / "one.flac")
    (tmp_path / "one.lab").write_text("fii pliitru ta skuk")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, DATA], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "text").is_file() and (tmp_path / "aligned/check.html").is_file()
    modules = set(done.stdout.split())
    assert "torch" in modules and not modules & HEAVY


def test_a_command_leaves_the_collector_as_it_found_it():
    cascade("decode", DATA / "phones_v2", DATA / "adapted.flac", "--nj", 1)
    assert gc.isenabled() and not gc.get_freeze_count()
