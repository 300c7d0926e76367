"""Units of length and angle, and latitude and longitude."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st


def test_units_from_the_header_or_the_options(read):
    expected = [(0, "a", 0.3048, 1.570796)]
    assert read("bearings", "time,sensor,range_ft,Bearing (°)\n0,a,1,90\n") == expected
    log = "time,sensor,range,bearing\n0,a,12,90\n"
    assert read("bearings", log, length_unit="in", angle_unit="deg") == expected
    assert read("bearings", log, length_unit=0.0254, angle_unit="deg") == expected
    assert "line 2: bearing '90' is more than a turn" in read.refusal("bearings", log)


def test_compass_bearings(read):
    log = "time,sensor,range,azimuth_deg\n0,a,1,0\n1,a,1,90\n2,a,1,225\n3,a,1,\n"
    bearings = [row[3] for row in read("bearings", log, compass=True)]
    expected = [math.pi / 2, 0, -0.75 * math.pi, math.nan]
    assert bearings == pytest.approx(expected, abs=1e-6, nan_ok=True)


@given(st.floats(-80, 80), st.floats(-180, 180))
def test_a_small_step_has_the_length_of_the_published_series(read, latitude, longitude):
    phi, east = math.radians(latitude), (longitude + 180.001) % 360 - 180
    degree_north = 111132.954 - 559.822 * math.cos(2 * phi) + 1.175 * math.cos(4 * phi)
    degree_east = 111412.84 * math.cos(phi) - 93.5 * math.cos(3 * phi) + 0.118 * math.cos(5 * phi)
    table = f"id,lat,lon\na,{latitude + 0.001},{longitude}\nb,{latitude},{east}\n"
    north, beside = read("sensors", table, origin=[latitude, longitude])
    assert north[1:] == pytest.approx((0, degree_north / 1000), abs=0.01)
    assert beside[1:] == pytest.approx((degree_east / 1000, 0), abs=0.01)


def test_the_tables_of_a_run_share_one_projection(read):
    sensors = read("sensors", "id,lat,lon\na,50,8\nb,50.001,8.001\nc,50.002,8.002\n")
    paths = read("paths", "time,latitude,longitude\n0,50.002,8.002\n", same_run=True)
    assert paths[0][1:] == sensors[2][1:]
    origins = [facts["projection"]["origin"] for facts in read.inputs.files.values()]
    assert origins == [[50.001, 8.001]] * 2


def test_degrees_beside_metres_need_an_origin(read):
    paths = "time,lat,lon\n0,50,8\n"
    read("sensors", "id,x,y\na,0,0\n")
    assert "truth.format.origin" in read.refusal("paths", paths, same_run=True)
    read("sensors", "id,x,y\na,0,0\n")
    assert read("paths", paths, origin=[50, 8], same_run=True) == [(0, 0, 0)]


def test_degrees_are_never_taken_for_metres(read):
    table = "id,lat,lon\na,50,8\nb,50.001,8\n"
    assert read("sensors", table, columns={"x": "lon", "y": "lat"}) == read("sensors", table)


def test_on_a_line_x_is_the_distance_along_it(read):
    table = "id,lat,lon\na,0,0\nb,0.003,0.001\nc,0.006,0.002\n"
    end = math.hypot(*read("sensors", table)[2][1:])
    assert [x for _, x in read("line", table)] == pytest.approx([-end, 0, end], abs=0.01)


def test_a_receiver_without_a_fix_is_refused(read):
    message = read.refusal("paths", "time,lat,lon\n0,50,8\n1,0,0\n2,50,8\n")
    assert "line 3: latitude '0', longitude '0' is 5," in message
