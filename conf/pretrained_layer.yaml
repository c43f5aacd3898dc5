# Your corpus's phones, from a small network on a frozen checkpoint's hidden layer.
# docs/encoders.md explains it.
#   ./run.sh pretrained_layer --set data.train=data/train --set data.lexicon=lexicon.txt

encoders:
  checkpoint: {kind: huggingface, path: facebook/wav2vec2-base-960h, streams: {hidden: 6}}

network: {stream: hidden, epochs: 12, blocks: 1}
distort: null  # it changes only the features, which the checkpoint does not read
