"""How often the classic and the robust interval cover, and how wide they are."""
