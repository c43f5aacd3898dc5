import re
import struct

import numpy as np
import pytest

from cascade.errors import CascadeError
from cascade.formats.ark import read_ark
from cascade.formats.symbols import read_symbols
from cascade.formats.transition_model import read_transition_model


def sized(*values):
    return b"".join(struct.pack("<Bi", 4, value) for value in values)


# Phone 1 has two states, each with a self-loop (ids 1 and 3) and a way on (ids 2 and 4).
TEXT = b"""<TransitionModel> <Topology> <TopologyEntry> <ForPhones> 1 </ForPhones>
<State> 0 <PdfClass> 0 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 <PdfClass> 1 <Transition> 1 0.5 <Transition> 2 0.5 </State> <State> 2 </State>
</TopologyEntry> </Topology> <Triples> 2 1 0 0 1 1 1 </Triples>"""
CHAIN = (
    b"\0B<TransitionModel> <Topology> "
    + struct.pack("<BiiBiii", 4, 1, 1, 4, 2, -1, 0)
    + sized(-1, 1, 3, *(0, 1, 2, 0, 0, 1, 0), *(2, 3, 2, 1, 0, 2, 0), *(-1, -1, 0))
    + b"</Topology> <Tuples> "
    + sized(2, 1, 0, 0, 1, 1, 1, 2, 3)
    + b"</Tuples> "
)


@pytest.mark.parametrize("data", [TEXT, CHAIN])
@pytest.mark.parametrize("ids", [[1, 2, 3, 3, 4, 2, 4], [2, 1, 4, 3, 3, 2, 4]])
def test_a_repeated_phone_is_split_in_either_order(tmp_path, data, ids):
    (tmp_path / "m").write_bytes(data)
    model = read_transition_model(tmp_path / "m")
    assert model.split_to_phones(np.array(ids)).tolist() == [[1, 5], [1, 2]]
    for wrong in ([2, 5], [2, 4, 2], [0]):
        with pytest.raises(CascadeError, match="not transition-ids"):
            model.split_to_phones(np.array(wrong))


def test_every_truncation_is_refused(tmp_path):
    for size in range(len(CHAIN) - len(b"uples> ")):
        (tmp_path / "m").write_bytes(CHAIN[:size])
        with pytest.raises(CascadeError, match="TransitionModel"):
            read_transition_model(tmp_path / "m")


def test_real_alignments_spell_whole_words(samples):
    folder = samples / "kaldi_punjabi"
    model, names = read_transition_model(folder / "40.mdl"), read_symbols(folder / "phones.txt")
    entries = list(read_ark(folder / "ali.1.gz"))
    assert entries
    for entry in entries:
        phones, lengths = model.split_to_phones(entry.load()).T
        assert lengths.sum() == len(entry.load()) and lengths.min() >= 3
        assert re.fullmatch("(l|S|BI*E)+", "".join(names[phone][-1] for phone in phones))
