"""The data of the model `english`: mini LibriSpeech and a part of Common Voice."""
