recipe: an4
