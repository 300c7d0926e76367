"""Tells a drawing's walls and doors from its furniture and notes, and finds each wall's material.

The settings decide if they name layers. Otherwise the names of the layers do, as drawing offices
name them much alike: `A-WALL`, `Walls_Exterior`, `Innenwand`, `A-DOOR`, `A-GLAZ`.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import shapely

from onehop.protocols.errors import InputError, suggest
from onehop.world.files.drawings.shapes import Drawing, DrawnShape
from onehop.world.files.request import listed, quoted
from onehop.world.walls.settings import MATERIALS, MOST_LOSS, USUAL_LOSS, Names, WallSettings

# These are matched against `_words`: lower case, with a space before and after each word.
_WALL = re.compile(r"wall|wand |w(ä|ae)nde|mauer| mur(s|o|os|i|en)? | pare[dt]|partition|cloison")
_WINDOW = re.compile(r"window| glaz|fenster| fen[eê]tre| ventana| finestr")
_COLUMN = re.compile(r" cols? |column|pillar|st(ü|ue)tze|poteau")
_ROOM = re.compile(r" (rooms?|units?|building) ")  # on a map, a room's outline is its walls
_DOOR = re.compile(
    r"(?<! in)(?<! out)door|t(ü|ue)r(en?)? | port(e|es|a) | puerta| deur|opening|entrance| gates? "
)
_CLUTTER = re.compile(
    r" (anno\w*|iden|patt|dims?|dimensions?|texts?|notes?|tags?|labels?|grids?|axis|axes|defpoints"
    r"|title\w*|furn\w*|elec\w*|light\w*|plumb\w*|demo\w*|desks?|tables?|chairs?|sensors?) "
)
_OTHER_NAMES = {
    "drywall": "plaster plasterboard gypsum stud",
    "wood": "timber wooden plywood",
    "brick": "masonry block stone",
    "metal": "steel",
}


def walls_and_doors(
    drawing: Drawing, settings: WallSettings, warnings: list[str]
) -> tuple[list[DrawnShape], list[DrawnShape]]:
    doors, lines = [], []
    if settings.doors:
        names = {name for shape in drawing.shapes for name in (shape.layer, *shape.blocks)}
        _check_names(drawing, "walls.doors", settings.doors, names, "layer or block")
    for shape in drawing.shapes:
        if _is_door(shape, settings):
            doors.append(shape)
        elif shapely.get_dimensions(shape.geometry) > 0:
            lines.append(shape)
    if not lines:
        raise InputError(f"{drawing.file}: has no lines or polygons that could be walls")
    if settings.layers:
        _check_names(drawing, "walls.layers", settings.layers, {s.layer for s in lines}, "layer")
        return [shape for shape in lines if named(settings.layers, shape.layer)], doors
    counts = Counter(shape.layer for shape in lines if not shape.hidden)
    chosen = _likely_walls(drawing, counts)
    doubtful = [name for name in counts if name not in chosen and not _CLUTTER.search(_words(name))]
    if doubtful:
        warnings.append(
            f"{drawing.file}: took the layers {listed(chosen)} for walls, and left out "
            f"{listed(doubtful)}. To choose, set walls.layers"
        )
    return [shape for shape in lines if shape.layer in chosen and not shape.hidden], doors


def _is_door(shape: DrawnShape, settings: WallSettings) -> bool:
    names = (shape.layer, *shape.blocks)
    if settings.doors is not None:
        return named(settings.doors, *names)
    if shape.hidden or _CLUTTER.search(_words(shape.layer)):
        return False
    if _DOOR.search(_words(shape.layer)):
        return not named(settings.layers or (), shape.layer) or "*" in (settings.layers or ())
    return any(_DOOR.search(_words(name)) for name in (*shape.blocks, _material(shape)))


def _likely_walls(drawing: Drawing, counts: Counter[str]) -> list[str]:
    words = {name: _words(name) for name in counts if not _CLUTTER.search(_words(name))}
    fittings = [
        name for name in words if _WINDOW.search(words[name]) or _COLUMN.search(words[name])
    ]
    walls = [name for name in words if _WALL.search(words[name]) or _known_material(name)]
    if not drawing.is_cad:  # such a file is made for the purpose, so a shape with no layer counts
        walls += [name for name in words if _ROOM.search(words[name])]
        walls += [""] if walls and "" in words else []
    walls = [name for name in walls if name not in fittings]
    others = [name for name in words if name not in fittings]
    if not words or (not walls and len(others) > 1 and drawing.is_cad):
        offer = ", ".join(f"{quoted(name)} ({n:,} shapes)" for name, n in counts.most_common(20))
        raise InputError(
            f"{drawing.file}: no layer is named as walls are. Say which are walls with "
            f"walls.layers=NAME,NAME; the visible layers are {offer or 'empty'}"
        )
    return sorted({*(walls or others), *fittings})


def loss_of(shape: DrawnShape, settings: WallSettings, file: str) -> float | None:
    """dB for this wall: its own, or its material's, or its layer's. None if nothing says."""
    if (own := shape.properties.get("loss")) not in (None, ""):
        try:
            loss = float(str(own).lower().removesuffix("db"))
        except ValueError:
            loss = -1.0
        if not 0 <= loss <= MOST_LOSS:
            raise InputError(
                f"{file}, {shape.place}: loss must be from 0 to {MOST_LOSS:g} dB, not "
                f"{quoted(str(own))}"
            )
        return loss
    names = material_names(shape)
    for name in names:
        for pattern, loss in (settings.materials or {}).items():
            if named([pattern], name):
                return loss
    return next((MATERIALS[name] for name in names if name in MATERIALS), None)


def materials_of(
    walls: Sequence[DrawnShape], drawing: Drawing, settings: WallSettings, warnings: list[str]
) -> tuple[list[float], list[bool]]:
    """For each wall, its loss in dB and whether it blocks sensing."""
    names = {name for wall in walls for name in material_names(wall)}
    _check_names(drawing, "walls.see_through", settings.see_through or (), names, "material")
    stated = [name for name in settings.materials or () if name.lower() not in MATERIALS]
    _check_names(drawing, "walls.materials", stated, names, "material or layer")
    losses = [loss_of(wall, settings, drawing.file) for wall in walls]
    usual = USUAL_LOSS if settings.loss is None else settings.loss
    unknown = {_material(w) for w, loss in zip(walls, losses, strict=True) if loss is None} - {""}
    if unknown and settings.loss is None:
        warnings.append(
            f"{drawing.file}: the loss of {listed(sorted(unknown))} is not known, and is taken as "
            f"{usual:g} dB a wall. State it with walls.materials.NAME=DB"
        )
    opaque = [_is_opaque(wall, settings, drawing.file) for wall in walls]
    return [usual if loss is None else loss for loss in losses], opaque


def _is_opaque(shape: DrawnShape, settings: WallSettings, file: str) -> bool:
    own = str(shape.properties.get("opaque", "")).strip().lower().removesuffix(".0")
    if own in ("", "none"):
        return not named(settings.see_through or (), *material_names(shape))
    if own not in ("1", "true", "yes", "0", "false", "no"):
        raise InputError(f"{file}, {shape.place}: opaque must be 1 or 0, not {quoted(own)}")
    return own in ("1", "true", "yes")


def material_names(shape: DrawnShape) -> list[str]:
    """What the settings may call a wall, the most telling first."""
    material = _material(shape)
    names = material, _known_material(material), shape.layer, _known_material(shape.layer)
    return [name for name in names if name]


def _material(shape: DrawnShape) -> str:
    return str(shape.properties.get("material") or "").strip()


def _known_material(name: str) -> str:
    words = _words(name)
    for material in reversed(MATERIALS):  # the densest first, for "concrete block"
        if any(f" {w} " in words for w in (material, *_OTHER_NAMES.get(material, "").split())):
            return material
    return "glass" if _WINDOW.search(words) else ""


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name)).lower()
    return " " + " ".join(re.findall(r"[^\W\d_]+", spaced)) + " "


def named(patterns: Iterable[str | int], *names: str) -> bool:
    lowered = [str(pattern).lower().replace("[", "[[]") for pattern in patterns]
    return any(fnmatchcase(name.lower(), pattern) for pattern in lowered for name in names)


def _check_names(
    drawing: Drawing, key: str, patterns: Names | list[str], names: set[str], what: str
) -> None:
    known = sorted(filter(None, names))
    for pattern in patterns:
        if not named([pattern], *names):
            advice = suggest(str(pattern), known) if known else "it names none"
            raise InputError(f"{drawing.file}: {key}: there is no {what} {pattern!r}; {advice}")
