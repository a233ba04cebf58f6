"""Where deuterium burning matters. ``kernel/burning.hpp`` reads its tables, and ``docs/deuterium.md`` explains them."""

TABLES = ("ignition", "flash", "burning")
# Below this mass in M_J a planet burns too little deuterium to show.
MATTERS_FROM = 11.5
# Between these, a table with few tracks, or a start that never burns, is far off.
SHAPES_TRACKS = (10.5, 21.0)
