recipe: festvox_ru
