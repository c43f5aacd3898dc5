"""Other people's networks as encoders: Hugging Face models, ONNX files and torch modules."""
