"""A word language model: an LSTM with tied embeddings and a two-level softmax."""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import embedding, embedding_bag, linear

from cascade.networks.config import TrainingConfig
from cascade.networks.layers import Dropout
from cascade.settings import LEARNING_RATE

END, UNKNOWN = 0, 1  # classes; the end of a sentence is also the input that starts the next

_INPUT_GAIN = 4.0  # vectors of a size that suits the softmax would barely move the LSTM


class LanguageConfig(TrainingConfig):
    epochs: int = Field(6, ge=1, description="passes over the text")
    learning_rate: float = Field(
        0.007,
        gt=0,
        validation_alias=LEARNING_RATE,
        description="the step size at the peak of its one-cycle schedule",
    )
    weight_decay: float = Field(0.15, ge=0, description="share of each weight lost per unit step")
    batch: int = Field(64, ge=1, description="sentences in a minibatch")
    dropout: float = Field(
        0.25, ge=0, lt=1, description="the dropout rate before and after the LSTM"
    )
    embedding: int = Field(128, ge=1, description="size of a word's vector")
    width: int = Field(256, ge=1, description="units of the LSTM")
    cluster: int = Field(1024, ge=2, description="words in each cluster of the softmax")
    min_count: int = Field(3, ge=1, description="a word seen less often joins the unknown class")
    max_words: int = Field(50_000, ge=1, description="the most words outside the unknown class")
    unseen_words: int = Field(100_000, ge=1, description="how many words the text is taken to lack")
    held_out: float = Field(0.02, gt=0, lt=1, description="share of sentences to choose epochs on")


class LanguageNetwork(nn.Module):
    """Predicts classes: END, UNKNOWN, and then the words from the most frequent down.

    The first `cluster` classes share a softmax with one entry for each further cluster, and each
    of those has a softmax of its own. A word thus costs two small ones at most, and is normalised
    exactly.

    Args:
        config: The sizes.
        counts: How often each class occurs, shape (C,). The network starts as their unigram.
        affixes: The numbers of each class's affixes, shape (C, A). A class's vector is the sum
            of its own and its affixes', so that rare words learn from those spelt like them.
    """

    affixes: Tensor
    prior: Tensor

    def __init__(self, config: LanguageConfig, counts: np.ndarray, affixes: np.ndarray) -> None:
        super().__init__()
        self.config, size = config, config.embedding
        shares = torch.from_numpy(counts + 1.0).float().split(config.cluster)
        totals = torch.stack([each.sum() for each in shares])[1:]
        self.register_buffer("affixes", torch.from_numpy(affixes))
        self.vectors = nn.Parameter(0.05 * torch.randn(len(counts), size))
        self.affix_vectors = nn.Parameter(0.05 * torch.randn(int(affixes.max()) + 1, size))
        self.cluster_vectors = nn.Parameter(torch.zeros(len(totals), size))
        # Weight decay would wear these away if they were learnt, so only corrections to them are.
        self.register_buffer("prior", torch.cat([*shares, totals]).log())
        self.bias = nn.Parameter(torch.zeros(len(counts) + len(totals)))
        self.lstm = nn.LSTM(size, config.width, batch_first=True)
        self.projection = nn.Linear(config.width, size)
        self.dropout = Dropout(config.dropout)

    def table(self) -> Tensor:
        """Compute the classes' vectors, shape (C, embedding). The other methods take them."""
        return embedding_bag(self.affixes, self.affix_vectors, mode="sum").add_(self.vectors)

    def forward(self, inputs: Tensor, targets: Tensor) -> Tensor:
        """Give the log-probabilities of (B, T) `targets`, in order, less those that are -1."""
        table, real = self.table(), targets >= 0
        vectors = _INPUT_GAIN * embedding(inputs, table, sparse=table.is_cpu)
        outputs, _ = self.lstm(self.dropout(vectors))
        outputs = self.dropout(outputs[real])
        rows = torch.arange(len(outputs), device=outputs.device)
        return self.log_probs(table, outputs, rows, targets[real])

    def step(self, vectors: Tensor, states: Tensor) -> Tensor:
        """Feed a word's vector to each of (N, 2, width) states: the LSTM's outputs and cells."""
        after = torch.lstm_cell(_INPUT_GAIN * vectors, states.unbind(1), *self.lstm.parameters())
        return torch.stack(after, 1)

    def log_probs(self, table: Tensor, outputs: Tensor, rows: Tensor, classes: Tensor) -> Tensor:
        """Give log p(classes[i] | outputs[rows[i]]), with each softmax that it needs taken once."""
        size, hidden = self.config.cluster, self.projection(outputs)
        bias = self.prior + self.bias
        vectors, biases = table.split(size), bias[: len(table)].split(size)
        cluster, place = classes // size, classes % size
        head = linear(
            hidden,
            torch.cat([vectors[0], self.cluster_vectors]),
            torch.cat([biases[0], bias[len(table) :]]),
        )
        result = head.log_softmax(1)[rows, torch.where(cluster > 0, size + cluster - 1, place)]

        rare = cluster.nonzero()[:, 0]
        rare = rare[cluster[rare].argsort(stable=True)]
        pairs, pair = (cluster[rare] * len(hidden) + rows[rare]).unique(return_inverse=True)
        used, heights = (pairs // len(hidden)).unique(return_counts=True)
        asked = cluster[rare].bincount()[used].tolist()
        groups = zip(
            used.tolist(),
            hidden[pairs % len(hidden)].split(heights.tolist()),
            pair.split(asked),
            place[rare].split(asked),
            strict=True,
        )
        within = [
            linear(inputs, vectors[k], biases[k]).log_softmax(1)[row - row.min(), column]
            for k, inputs, row, column in groups
        ]
        return result.index_add(0, rare, torch.cat(within)) if within else result
