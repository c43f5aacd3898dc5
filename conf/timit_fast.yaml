# TIMIT with two small networks, which train without a GPU, and Kaldi's dev set.
#   ./run.sh timit_fast --corpus /path/to/TIMIT
extends: two_networks
recipe: timit

# TIMIT's labels, after Lee and Hon: 61 in the corpus, 48 for training and 39 for scoring.
# Labels that a map does not list stay as they are.
labels:
  # As in Tang et al., the glottal stop q is kept for training, so that every frame has a label.
  map:
    ax-h: ax
    axr: er
    em: m
    eng: ng
    hv: hh
    nx: n
    ux: uw
    bcl: vcl
    dcl: vcl
    gcl: vcl
    pcl: cl
    tcl: cl
    kcl: cl
    "h#": sil
    pau: sil
  score_map:
    ao: aa
    ax: ah
    el: l
    en: n
    ix: ih
    zh: sh
    cl: sil
    vcl: sil
    epi: sil
    bos: sil  # bos and eos exist only with the recipe option `ends: separate`
    eos: sil
  silence: [sil, bos, eos]
  unscored: [q]  # silence is scored like any phone, as in Kaldi
