"""One plan, as a table, as GeoJSON and as DXF, in the forms that real files take."""

import gzip
import json
import sys

import ezdxf
import numpy as np
import pymap3d
import pytest
from floor_plans import TWO_ROOMS, walls_from
from hypothesis import given, settings
from hypothesis import strategies as st

from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs

SIGHTS = [[1, 1], [1, 4.5], [1, 5.5]], [[9, 1], [9, 4.5], [9, 5.5]]
ORIGIN = 50.9, 6.4


def is_two_rooms(walls):
    assert walls.lines.bounds == pytest.approx((0, 0, 10, 6), abs=0.25)
    assert walls.crossed(*SIGHTS).tolist() == [1, 0, 1]
    assert len(walls.rooms) == 2
    return True


def saved(tmp_path, content, name="plan"):
    path = tmp_path / name
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def table(header, rows, separator=","):
    return "\n".join([header, *(separator.join(map(str, row)) for row in rows)])


def in_degrees(points):
    latitude, longitude, _ = pymap3d.enu2geodetic(*np.transpose(points), 0.0, *ORIGIN, 0.0)
    return np.column_stack([longitude, latitude]).tolist()


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


LINES = np.reshape(TWO_ROOMS, (-1, 2, 2))


def test_tables(tmp_path):
    plain = walls_from(file=saved(tmp_path, table("x1,y1,x2,y2", TWO_ROOMS)))
    assert is_two_rooms(plain)
    header = "Start X (cm);Start Y (cm);End X (cm);End Y (cm)"
    other = walls_from(file=saved(tmp_path, table(header, 100 * np.array(TWO_ROOMS[::-1]), ";")))
    assert (other.segments == plain.segments).all()
    rows = np.reshape(in_degrees(LINES.reshape(-1, 2)), (-1, 4)).tolist()
    file = saved(tmp_path, table("lon1,lat1,lon2,lat2", rows))
    mapped = walls_from(file=file, format={"origin": ORIGIN})
    assert mapped.lines.hausdorff_distance(plain.lines) < 1e-4


def test_each_wall_takes_its_own_loss_then_its_materials_then_the_usual(tmp_path):
    rows = [(1, "Brick", 2.5), (2, "reinforced \uff43oncrete", ""), (3, "straw", ""), (4, "", "")]
    text = table("x1,y1,x2,y2,Material,Loss (dB)", [(x, 0, x, 5, *rest) for x, *rest in rows])
    file, inputs = saved(tmp_path, text), Inputs()
    assert walls_from(inputs, file=file).losses.tolist() == [2.5, 12, 5, 5]
    assert "the loss of 'straw' is not known" in inputs.warnings[0]
    stated = walls_from(file=file, loss=7, materials={"straw": 1, "concrete": 20})
    assert stated.losses.tolist() == [2.5, 20, 1, 7]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gzip"])
def test_geojson_in_metres(tmp_path, encoding):
    text = json.dumps(collection(feature("MultiLineString", LINES.tolist())))
    data = gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)
    assert is_two_rooms(walls_from(file=saved(tmp_path, data)))


@pytest.mark.parametrize(
    "door",
    [
        feature("Point", in_degrees([[5, 4.5]])[0], door="hinged", level="1"),
        {
            **feature("LineString", in_degrees([[5, 4], [5, 5]]), level="1"),
            "feature_type": "opening",
        },
    ],
)
def test_a_map_of_rooms_in_degrees_with_a_door_on_their_outlines(tmp_path, door):
    def room(left, right, level):
        ring = in_degrees([[left, 0], [right, 0], [right, 6], [left, 6], [left, 0]])
        return feature("Polygon", [ring], indoor="room", level=level)

    file = saved(tmp_path, collection(room(0, 5, "1"), room(5, 10, "1"), room(2, 7, "2"), door))
    with pytest.raises(InputError, match=r"several floors.*walls.format.where.level=1"):
        walls_from(file=file)
    options = {"origin": ORIGIN, "where": {"level": "1"}}
    assert is_two_rooms(walls_from(file=file, format=options))


def test_geojson_in_a_national_grid(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}
    far = feature("MultiLineString", np.add(LINES, [3e5, 5.6e6]).tolist())
    file = saved(tmp_path, collection(far, crs=crs))
    assert is_two_rooms(walls_from(file=file, shift=[-3e5, -5.6e6]))


def architects_plan(gap=True, mirrored=False):
    """In millimetres, with both faces of each wall, a door's symbol, a window and furniture."""
    document = ezdxf.new(units=ezdxf.units.MM)
    door = document.blocks.new("D900")
    door.add_line((0, 0), (0, 1000))
    door.add_arc((0, 0), 1000, 0, 90)
    shell = document.blocks.new("SHELL")
    shell.add_lwpolyline([(0, 0), (10_000, 0), (10_000, 6000), (0, 6000)], close=True)
    shell.add_lwpolyline([(200, 200), (9800, 200), (9800, 5800), (200, 5800)], close=True)
    document.blocks.new("FLOOR").add_blockref("SHELL", (-500, 0))
    space = document.modelspace()
    space.add_blockref("FLOOR", (500, 0), {"layer": "A-WALL-CONCRETE"})
    for low, high in [(200, 4000), (5000, 5800)] if gap else [(200, 5800)]:
        corners = [(4950, low), (5050, low), (5050, high), (4950, high)]
        space.add_lwpolyline(corners, close=True, dxfattribs={"layer": "A-WALL"})
    placing = {"layer": "A-DOOR", "rotation": 90, "xscale": -1 if mirrored else 1}
    space.add_blockref("D900", (4950, 5000 if mirrored else 4000), placing)
    space.add_line((1000, 100), (3000, 100), {"layer": "A-GLAZ"})
    space.add_circle((2000, 1000), 400, {"layer": "A-FURN"})
    space.add_line((3000, 0), (3000, 6000), {"layer": "A-WALL-OLD"})
    document.layers.add("A-WALL-OLD").freeze()
    space.add_text("Küche", dxfattribs={"layer": "A-ANNO"})
    return document


@pytest.mark.parametrize(
    ("gap", "mirrored", "form"), [(True, False, "asc"), (False, False, "bin"), (False, True, "asc")]
)
def test_an_architects_drawing(tmp_path, gap, mirrored, form):
    architects_plan(gap, mirrored).saveas(tmp_path / "plan.dxf", fmt=form)
    walls = walls_from(inputs := Inputs(), file=tmp_path / "plan.dxf")
    assert is_two_rooms(walls)
    assert walls.visible([4.5, 3], [4.5, 5.5])  # past the open leaf
    assert walls.loss_db([1, 1], [[9, 1], [19, 1]]).tolist() == [5, 17]
    assert inputs.files["walls"]["wall_layers"] == ["A-GLAZ", "A-WALL", "A-WALL-CONCRETE"]
    assert inputs.warnings == []


def test_a_door_that_opens_against_a_wall_does_not_cut_that_wall(tmp_path):
    document = ezdxf.new(units=ezdxf.units.M)
    space = document.modelspace()
    for ends in [*LINES[:4], [(5, 0), (5, 6)]]:
        space.add_line(*map(tuple, ends), {"layer": "Wände"})
    space.add_lwpolyline(
        [(5, 0.1, 0), (5.9, 0.1, 0.4142), (5, 1, 0)], "xyb", dxfattribs={"layer": "Türen"}
    )
    document.saveas(tmp_path / "plan.dxf")
    walls = walls_from(file=tmp_path / "plan.dxf")
    assert walls.crossed([[4, 0.5], [5.7, 1]], [[6, 0.5], [5.7, -1]]).tolist() == [0, 1]


def test_curves_hatches_and_grids_of_blocks(tmp_path):
    document = ezdxf.new(units=ezdxf.units.FT)
    space, foot = document.modelspace(), 1 / 0.3048
    space.add_lwpolyline([(0, 0, 1), (10 * foot, 0, 0)], "xyb")  # a half circle below the x axis
    space.add_arc((5 * foot, 0), 5 * foot, 0, 180)
    document.blocks.new("POST").add_circle((0, 0), 0.2 * foot)
    space.add_blockref("POST", (3 * foot, 0)).grid((1, 2), (0, 4 * foot))
    space.add_hatch().paths.add_polyline_path(np.multiply([(4, 2), (6, 2), (5, 3)], foot).tolist())
    document.saveas(tmp_path / "plan.dxf")
    walls = walls_from(file=tmp_path / "plan.dxf")
    assert walls.lines.bounds == pytest.approx((0, -5, 10, 5), abs=0.01)
    assert walls.ground().area == pytest.approx(25 * np.pi, rel=0.02)
    assert walls.visible([5, 0], [[2, 0], [8, 0], [5, 4], [5, -4]]).tolist() == [0, 0, 0, 1]


def lines_in(tmp_path, layers=("0",), scale=1, **options):
    document = ezdxf.new(**options)
    for number, ends in enumerate(LINES * scale):
        document.modelspace().add_line(*map(tuple, ends), {"layer": layers[number % len(layers)]})
    document.saveas(tmp_path / "plan.dxf")
    return tmp_path / "plan.dxf"


@pytest.mark.parametrize("options", [{"units": 0}, {"dxfversion": "R12"}])
def test_a_drawing_without_a_unit(tmp_path, options):
    assert is_two_rooms(walls_from(inputs := Inputs(), file=lines_in(tmp_path, **options)))
    assert "taken as metres" in inputs.warnings[0]
    file = lines_in(tmp_path, scale=1000, **options)
    with pytest.raises(InputError, match=r"10,000 by 6,000.*walls.format.length_unit=mm"):
        walls_from(file=file)
    assert is_two_rooms(walls_from(file=file, format={"length_unit": "mm"}))


@pytest.mark.parametrize("ending", [b"\r\n", b"\r", b"  \n"])
def test_a_drawing_with_a_comment_and_other_line_endings(tmp_path, ending):
    data = b"999\nmade by hand\n" + lines_in(tmp_path).read_bytes()
    assert is_two_rooms(walls_from(file=saved(tmp_path, data.replace(b"\n", ending))))


def test_a_drawing_whose_stated_unit_cannot_be_right(tmp_path):
    with pytest.raises(InputError, match=r"read in mm, its walls span 0.01 by 0.006 m"):
        walls_from(file=lines_in(tmp_path, units=ezdxf.units.MM))


def test_layers_that_their_names_do_not_explain(tmp_path):
    file = lines_in(tmp_path, ["L1", "L2"])
    with pytest.raises(InputError, match=r"walls.layers=NAME.*'L1' \(3 shapes\)"):
        walls_from(file=file)
    with pytest.raises(InputError, match="there is no layer 'L3'"):
        walls_from(file=file, layers=["L3"])
    assert is_two_rooms(walls_from(file=file, layers=["l*"]))
    walls_from(inputs := Inputs(), file=lines_in(tmp_path, ["Walls", "L2"]))
    assert "left out 'L2'" in inputs.warnings[0]


def test_a_block_that_holds_itself(tmp_path):
    document = ezdxf.new()
    document.blocks.new("LOOP").add_blockref("LOOP", (1, 0))
    document.modelspace().add_blockref("LOOP", (0, 0))
    document.saveas(tmp_path / "plan.dxf")
    with pytest.raises(InputError, match="blocks hold themselves"):
        walls_from(file=tmp_path / "plan.dxf")


def test_without_ezdxf_the_error_says_what_to_install(tmp_path, monkeypatch):
    file = lines_in(tmp_path)
    monkeypatch.delitem(sys.modules, "onehop.world.files.drawings.dxf", raising=False)
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(InputError, match=r"onehop\[dxf\]"):
        walls_from(file=file)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1,y1,x2\n0,0,1", "no column 'y2'"),
        ("x1,y1,x2,y2\n0,0,5,0\n0,0,five,1", "line 3: .*'five'"),
        ("x1,y1,x2,y2,loss\n0,0,5,0,-3", "line 2: loss must be from 0"),
        ("x1,y1,x2,y2\n1,1,1,1", "0 segments of wall"),
        ("x1,y1,x2,y2\n0,0,30000,0", "length_unit"),
        ('{"type": "FeatureCollection",\n"features": [}', "line 2: is not valid JSON"),
        (collection(feature("LineString", [[0, 0]])), "feature 1: its geometry is not valid"),
        (collection(feature("LineString", [[0, 0], [float("nan"), 5]])), "impossible coordinate"),
        (collection(feature("LineString", [[9, 139], [9.001, 139]])), "longitude must come first"),
        (collection(feature("Point", [30, 4])), "no lines or polygons"),
        ('// plan\n{"type": "Feature"}', "line 1: is not valid JSON"),
        (collection(), "holds no points"),
        (b"AC1032\x00\x00", "is a DWG drawing; save it as DXF"),
        ("  0\nSECTION\n  2\nENTITIES\n  0\nLINE\n", "damaged DXF drawing .it is cut short"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"plan.*{message}"):
        walls_from(file=saved(tmp_path, content))


NUMBERS = st.integers(-3, 9) | st.floats(-9, 9) | st.sampled_from([1e308, 1e-9, None, "2"])
KINDS = "Point MultiPoint LineString MultiLineString Polygon MultiPolygon GeometryCollection x"
FEATURES = st.builds(
    feature,
    st.sampled_from(KINDS.split()),
    st.recursive(st.lists(NUMBERS, min_size=2, max_size=3), st.lists, max_leaves=8),
    layer=st.sampled_from(["wall", "door", None, 3, ["a"]]),
    loss=st.sampled_from([None, None, 4, "4 dB", {}]),
)


@settings(max_examples=20)
@given(st.lists(FEATURES, max_size=2))
def test_any_geojson_gives_walls_or_an_error_that_names_the_file(tmp_path_factory, features):
    sound = feature("MultiLineString", LINES.tolist(), layer="wall")
    file = saved(tmp_path_factory.getbasetemp(), collection(sound, *features))
    try:
        assert np.isfinite(walls_from(file=file).segments).all()
    except InputError as error:
        assert str(file) in str(error)
