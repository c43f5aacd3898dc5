# A cascade on a CTC checkpoint's own outputs, in its own units. docs/encoders.md explains it.
#   ./run.sh pretrained_ctc --set data.train=data/train [--set encoders.network.path=NAME_OR_FOLDER]

extends: ctc

encoders:
  network: {kind: huggingface, path: facebook/wav2vec2-base-960h}
