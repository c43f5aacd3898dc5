# Debian's festvox-ru: one Russian speaker, 1.7 h. See recipes/festvox_ru/README.md.
#   ./run.sh festvox_ru [--corpus DIR]
recipe: festvox_ru
