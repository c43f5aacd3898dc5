"""`cascade lm`."""

import json
import logging
import math
from collections.abc import Collection, Container, Iterator
from itertools import chain

import click
import numpy as np

from cascade.errors import CascadeError, located
from cascade.files import refuse_overwriting
from cascade.formats.arpa import LOG_10, UNKNOWN_LOG10, read_arpa, write_arpa
from cascade.formats.compiled_ngram import write_compiled_ngram
from cascade.formats.fields import split_fields
from cascade.formats.lexicon import read_lexicon
from cascade.formats.symbols import is_auxiliary
from cascade.formats.text import read_lines
from cascade.formats.transcripts import read_transcripts, warn_of_hidden_spaces
from cascade.graphs.ngram import MAX_ORDER, SENTENCE_END, SENTENCE_START, UNKNOWN_WORDS
from cascade.graphs.smoothing import estimate_ngram
from cascade.text.sentences import strip_markers
from cascade.text.tokeniser import Tokeniser

logger = logging.getLogger(__name__)

_keyed_option = click.option(
    "--keyed", is_flag=True, help="TEXT is Kaldi text or trn: each line has an utterance id."
)
_tokenise_option = click.option(
    "--tokenise",
    "--tokenize",
    is_flag=True,
    help="TEXT is prose: set case and punctuation aside, as runs and `align` do.",
)
_lexicon_option = click.option(
    "--lexicon", metavar="FILE", help="Tokenise TEXT, and spell its words as this lexicon does."
)


@click.group("lm")
def command() -> None:
    """Estimate and apply n-gram language models, and compile large ones."""


@command.command()
@click.argument("text")
@click.argument("arpa", default="-")
@click.option("--order", type=click.IntRange(1, MAX_ORDER), default=3, show_default=True)
@click.option(
    "--vocabulary",
    metavar="FILE",
    help="The model's words, each first on its line; by default, those of TEXT.",
)
@click.option("--closed", is_flag=True, help="Give the model no <unk> for other words.")
@_keyed_option
@_tokenise_option
@_lexicon_option
def train(
    text: str,
    arpa: str,
    order: int,
    vocabulary: str | None,
    closed: bool,
    keyed: bool,
    tokenise: bool,
    lexicon: str | None,
) -> None:
    """Estimate a modified Kneser-Ney model.

    TEXT holds one sentence a line. ARPA is standard output by default, and gzipped if named *.gz.

    \b
    cascade lm train phones.txt phones.arpa --order 4
    cascade lm train novel.txt words.arpa --lexicon cmudict.dict
    """
    refuse_overwriting([arpa], [text, vocabulary, lexicon])
    listed = None if vocabulary is None else _read_vocabulary(vocabulary)
    tokeniser = _choose_tokeniser(tokenise, lexicon, listed or ())
    sentences = [words for _, words in _sentences(text, keyed, tokeniser)]
    seen = dict.fromkeys(chain.from_iterable(sentences))
    warn_of_hidden_spaces(seen, text)
    if tokeniser is None:
        _warn_of_prose(seen, seen, text)
    words = seen if listed is None else listed
    outside = [word for word in seen if word not in words]
    if not closed and words.keys().isdisjoint(UNKNOWN_WORDS):
        words[UNKNOWN_WORDS[0]] = None
    with located(text):
        lm = estimate_ngram(sentences, order, words)
    if outside:
        logger.warning(
            "%s: %d word(s) outside the vocabulary count as <unk>, the first being '%s'",
            *(text, len(outside), outside[0]),
        )
    write_arpa(arpa, lm)


@command.command("compile")
@click.argument("arpa")
@click.argument("compiled")
def compile_model(arpa: str, compiled: str) -> None:
    """Turn an ARPA file into one that opens at once, however large.

    COMPILED gives the same scores, and can be named wherever an ARPA file can. It takes about 20
    bytes for each n-gram, and programs that use it at the same time share one copy in memory.

    \b
    cascade lm compile 4-gram.arpa.gz 4-gram.trie
    """
    refuse_overwriting([compiled], [arpa])
    write_compiled_ngram(compiled, read_arpa(arpa))


@command.command()
@click.argument("arpa")
@click.argument("text")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--sentences", is_flag=True, help="Also give each sentence's log10 probability.")
@_keyed_option
@_tokenise_option
@_lexicon_option
def score(
    arpa: str,
    text: str,
    as_json: bool,
    sentences: bool,
    keyed: bool,
    tokenise: bool,
    lexicon: str | None,
) -> None:
    """Give a text's log10 probability and perplexity.

    ARPA may be a compiled model. TEXT holds one sentence a line. Sentence ends are scored, and
    unknown words count as <unk>.

    \b
    cascade lm score phones.arpa dev.txt --json
    """
    lm = read_arpa(arpa)
    rows, scores, unknown = [], [], []
    tokeniser = _choose_tokeniser(tokenise, lexicon, lm._ids if tokenise else ())
    keyed_words = list(_sentences(text, keyed, tokeniser))
    # Numbering only the text's words is much quicker than indexing a large vocabulary.
    wanted = {SENTENCE_END, *UNKNOWN_WORDS}.union(*(words for _, words in keyed_words))
    ids = {word: number for number, word in enumerate(lm.vocabulary) if word in wanted}
    # Reading with `add_unknown` would score alike, but would copy a compiled model into memory.
    if (other := next((ids[word] for word in UNKNOWN_WORDS if word in ids), -1)) < 0:
        ids[UNKNOWN_WORDS[0]] = other
    for key, words in keyed_words:
        log_probs = lm._score_ids([ids.get(word, other) for word in words], UNKNOWN_LOG10 * LOG_10)
        scores.append(log_probs[: len(words) + (SENTENCE_END in ids)] / LOG_10)
        unknown += [word for word in words if word not in ids]
        rows.append((key, words, float(scores[-1].sum())))
    if not rows:
        raise CascadeError(f"{text}: there are no sentences to score; check the file")
    if unknown:
        logger.warning(
            "%s: %d word(s) are not in the model and count as <unk>, the first being '%s'",
            *(text, len(unknown), unknown[0]),
        )
        if tokeniser is None:
            _warn_of_prose(unknown, lm, text)
    total = math.fsum(log10_prob for _, _, log10_prob in rows)
    with np.errstate(over="ignore"):
        perplexity = float(np.power(10, -total / max(sum(map(len, scores)), 1)))
    counts = {
        "sentences": len(rows),
        "words": sum(len(words) for _, words, _ in rows),
        "unknown_words": len(unknown),
    }
    if as_json:
        listed = [{"id": key, "log10_prob": _finite(log10_prob)} for key, _, log10_prob in rows]
        result = {"log10_prob": _finite(total), "perplexity": _finite(perplexity), **counts}
        click.echo(json.dumps(result | ({"by_sentence": listed} if sentences else {})))
        return
    for key, words, log10_prob in rows if sentences else ():
        click.echo(f"{key}\t{log10_prob:.4f}\t{' '.join(words)}")
    click.echo(
        f"log10 probability {total:.4f}, perplexity {perplexity:.6g}; "
        "{sentences} sentences, {words} words, {unknown_words} unknown".format(**counts)
    )


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def _choose_tokeniser(
    tokenise: bool, lexicon: str | None, vocabulary: Collection[str]
) -> Tokeniser | None:
    """None by default, since case and punctuation tell phones apart, as in `a`, `A` and `a:`."""
    if lexicon is not None:
        return Tokeniser(read_lexicon(lexicon))
    return Tokeniser(vocabulary) if tokenise else None


def _warn_of_prose(tokens: Collection[str], words: Container[str], path: str) -> None:
    """Point to --tokenise if one of `tokens` is one of `words` and a mark that no phone ends in."""
    for token in tokens:
        if token.endswith(tuple(",;!?”»")) and len(token) > 3 and token[:-1] in words:
            logger.warning(
                "%s: '%s' and '%s' count as different words; pass --tokenise if this is prose",
                *(path, token, token[:-1]),
            )
            return


def _sentences(
    path: str, keyed: bool, tokeniser: Tokeniser | None
) -> Iterator[tuple[str, list[str]]]:
    """Each sentence's id or line number, and its words without <s> and </s> round them.

    A line in which `tokeniser` finds nothing but punctuation is no sentence.
    """
    numbered = ((str(number), split_fields(line)) for number, line in read_lines(path))
    for key, words in read_transcripts(path).items() if keyed else numbered:
        words = strip_markers(words)
        if SENTENCE_START in words or SENTENCE_END in words:
            raise CascadeError(
                f"{path}:{key}: <s> or </s> stands inside the sentence; write one sentence a "
                "line, and pass --keyed if the lines hold utterance ids"
            )
        if tokeniser is None or not words:
            yield key, words
        elif tokens := tokeniser.split(words):
            yield key, list(map(tokeniser.spelling, tokens))


def _read_vocabulary(path: str) -> dict[str, None]:
    """A word list, a lexicon, or a Kaldi symbol table, whose <eps> and #0 are not words."""
    words = (split_fields(line, 1)[0] for _, line in read_lines(path))
    return dict.fromkeys(word for word in words if not is_auxiliary(word))
