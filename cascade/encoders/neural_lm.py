"""The built-in neural language model."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cascade.features.base import Context
from cascade.model.language_model import LanguageModel
from cascade.networks.language import END, LanguageConfig, LanguageNetwork
from cascade.networks.vocabulary import WordClasses
from cascade.training.fitting import Run
from cascade.training.language_network import train_language_network


class NeuralLanguageModel(LanguageModel):
    """An LSTM over words. Until it is fitted or loaded, every word is unknown to it."""

    class Options(LanguageConfig, LanguageModel.Options):
        pass

    _data_parallel = True

    vocabulary: Tensor  # the bytes of `WordClasses.to_bytes`
    _table: Tensor | None  # the network's, kept from its first use

    def __init__(self, options: LanguageConfig, context: Context) -> None:
        super().__init__(options, context)
        self.register_buffer("vocabulary", None)
        self._reset(b"{}")

    def _reset(self, vocabulary: bytes) -> None:
        """Take a stored vocabulary, and an untrained network of its size."""
        words = WordClasses(json.loads(vocabulary), self.options)
        network = LanguageNetwork(self.options, np.zeros(words.num_classes), words.affixes())
        self._adopt(words, network, vocabulary)

    def _adopt(self, words: WordClasses, network: LanguageNetwork, vocabulary: bytes) -> None:
        self._words, self.network, self._table = words, network.eval(), None
        self.vocabulary = torch.frombuffer(bytearray(vocabulary), dtype=torch.uint8)

    def _load_from_state_dict(self, stored: Mapping[str, Any], prefix: str, *rest: Any) -> None:
        self._reset(stored[f"{prefix}vocabulary"].numpy().tobytes())
        super()._load_from_state_dict(stored, prefix, *rest)

    def fit(  # type: ignore[override]
        self, train: Iterable[list[str]], dev: Iterable[list[str]], run: Run
    ) -> dict[str, Any]:
        words, network, summary = train_language_network(train, self.options, run)
        self._adopt(words, network, words.to_bytes())
        return summary

    def _vectors(self) -> Tensor:
        # Threads that race here compute the same table.
        if self._table is None:
            self._table = self.network.table().detach()
        return self._table

    def look_up(self, words: list[str]) -> np.ndarray:
        return self._words.numbers(words)

    def start(self) -> Tensor:
        return self.advance(torch.zeros(1, 2, self.options.width), np.array([END]))

    def advance(self, states: Tensor, words: np.ndarray) -> Tensor:
        return self.network.step(self._vectors()[self._words.classes[words]], states)

    def score(self, states: Tensor, rows: np.ndarray, words: np.ndarray) -> np.ndarray:
        asked = map(torch.from_numpy, (rows, self._words.classes[words]))
        scores = self.network.log_probs(self._vectors(), states[:, 0], *asked)
        return scores.detach().numpy() + self._words.log_shares[words]
