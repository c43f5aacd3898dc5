import kaldiio
import numpy as np
import pytest

from cascade.data.inputs import read_inputs, utterance_features
from cascade.errors import CascadeError

IDS = ("x-1", "x-2", "y-1", "y-2")
POSTERIORS = dict(zip(IDS, np.random.default_rng(0).dirichlet([1] * 3, (4, 49)), strict=True))


def save(tmp_path, form, matrices):
    if form == "npz":
        np.savez(tmp_path / "p.npz", **matrices)
    elif form == "folder":
        (tmp_path / "p.folder").mkdir()
        for key, matrix in matrices.items():
            np.save(tmp_path / "p.folder" / key, matrix[None])
    else:
        kaldiio.save_ark(f"{tmp_path}/p.ark", matrices, f"{tmp_path}/p.scp")
    return tmp_path / f"p.{form}"


@pytest.mark.parametrize("form", ["ark", "scp", "npz", "folder"])
@pytest.mark.parametrize("scale", [np.log, np.asarray])
def test_posteriors_need_no_audio(kaldi, write, ingested, tmp_path, form, scale):
    train = kaldi()
    for path in train.glob("*wav*"):
        path.unlink()
    path = save(tmp_path, form, {key: scale(matrix) for key, matrix in POSTERIORS.items()})
    names = write("phones.txt", "<eps> 0\nb 2\nsil 1\na 3\n#0 4\n")
    corpus = ingested(train, posteriors=path, posterior_frame_shift=0.02, posterior_labels=names)
    assert corpus.has_posteriors and corpus.posterior_labels == ("sil", "b", "a")
    assert corpus.named("x-2") == [(0, 10, "sil"), (10, 25, "a"), (25, 40, "b"), (40, 49, "sil")]
    np.testing.assert_allclose(corpus.features("x-2"), np.log(POSTERIORS["x-2"]), atol=1e-5)
    for utterance in read_inputs([path]):
        decoded = utterance_features(utterance, corpus.acoustics)
        assert np.array_equal(decoded, corpus.features(utterance.id))


def test_the_frame_rate_and_the_names_are_checked(kaldi, ingested, tmp_path):
    train, path = kaldi(), save(tmp_path, "ark", POSTERIORS)
    with pytest.raises(CascadeError, match=r"subsampled by 2.*posterior_frame_shift"):
        ingested(train, posteriors=path)
    with pytest.raises(CascadeError, match="names 2 columns"):
        ingested(train, posteriors=path, posterior_frame_shift=0.02, posterior_labels=["a", "b"])
