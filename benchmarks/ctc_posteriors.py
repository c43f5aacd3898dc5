"""Stores a Hugging Face CTC model's log-posteriors for a sample of LibriSpeech.

\b
    python -P benchmarks/ctc_posteriors.py LibriSpeech/dev-clean OUT

Without -P, transformers takes benchmarks/kernels.py for a package of that name.

OUT gets `posteriors/UTTERANCE.npy`, the model's `vocab.json`, and the data directories `train`,
`dev` and `test`, which share no speaker. benchmarks/ctc_words.py reads them.
"""

import json
from pathlib import Path

import click
import numpy as np
import torch
from transformers import AutoModelForCTC, AutoProcessor

from cascade.data.audio import Clip, read_audio

# The speakers are dealt out in this order. Nothing but the longest segment is learnt from `train`.
DEALT = ("train", *("dev", "test", "test") * 3)


@click.command(help=__doc__)
@click.argument("subset", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(path_type=Path))
@click.option("--model", "name", default="facebook/wav2vec2-base-960h", show_default=True)
@click.option("--every", default=18, show_default=True, help="Take one utterance in so many.")
def main(subset: Path, out: Path, name: str, every: int) -> None:
    processor, model = AutoProcessor.from_pretrained(name), AutoModelForCTC.from_pretrained(name)
    (out / "posteriors").mkdir(parents=True)
    (out / "vocab.json").write_text(json.dumps(processor.tokenizer.get_vocab()), "utf-8")
    listings = (path.read_text("utf-8") for path in subset.glob("*/*/*.trans.txt"))
    lines = sorted(line for text in listings for line in text.splitlines())[::every]
    speakers = sorted({line.split("-")[0] for line in lines})
    for line in lines:
        key = line.split()[0]
        speaker, chapter, _ = key.split("-")
        samples, rate = read_audio(subset / speaker / chapter / f"{key}.flac", Clip())
        inputs = processor(samples, sampling_rate=rate, return_tensors="pt")
        with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
            logits = model(**inputs).logits[0]
        np.save(out / "posteriors" / key, logits.float().log_softmax(1).numpy())
        folder = out / DEALT[speakers.index(speaker) % len(DEALT)]
        folder.mkdir(exist_ok=True)
        for file, entry in ("text", line), ("utt2spk", f"{key} {speaker}"):
            with (folder / file).open("a", encoding="utf-8") as stream:
                print(entry, file=stream)


if __name__ == "__main__":
    main()
