from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.protocols.tables import Dates

MOMENT = datetime(2026, 3, 14, 15, 9, 26, 500_000, UTC).timestamp()


def log(*times, header="time"):
    return f"{header};sensor\n" + "".join(f"{time};a\n" for time in times)


def times(read, *args, header="time", **options):
    return [row[0] for row in read("crossings", log(*args, header=header), **options)]


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("1773500966.5", None),
        ("1773500966500", None),
        ("1773500966500000", None),
        ("1.7735009665e18", None),
        ("2026-03-14 15:09:26.5", Dates()),
        ("2026/3/14 15:09:26,5", Dates()),
        ("14.03.2026 15:09:26.500000000", Dates()),
        ("3/14/26 3:09:26.5 PM", Dates()),
        ("14-Mar-2026 15:09:26.5", Dates()),
        ("March 14, 2026, 15:09:26.5", Dates()),
        ("Sat, 14 Mar 2026 15:09:26.5 GMT", Dates(UTC)),
        ("2026-03-14T15:09:26.500Z", Dates(UTC)),
        ("2026-03-14T20:39:26.5+05:30", Dates(UTC)),
        ("2026-03-14 11:09:26.5 -0400", Dates(UTC)),
    ],
)
def test_forms_of_one_instant(read, text, dates):
    assert times(read, text) == [MOMENT]
    assert read.inputs.dates == dates


@given(
    moment=st.datetimes(datetime(1971, 1, 1), datetime(2100, 1, 1)),
    minutes=st.integers(-12 * 60, 14 * 60),
    form=st.sampled_from(
        [("%d/%m/%Y %H:%M:%S.%f%z", "dmy"), ("%m-%d-%Y %I:%M:%S.%f %p %z", "mdy")]
    ),
)
def test_dates_agree_with_the_standard_library(read, moment, minutes, form):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    assert times(read, moment.strftime(form[0]), date_order=form[1]) == [moment.timestamp()]


def test_times_in_other_layouts_and_units(read):
    assert read("crossings", "Date,Time,id\n14/03/2026,15:09:26.5,a\n") == [(MOMENT, "a")]
    assert read("crossings", "date id\n2026-03-14 15:09:26.5 a\n") == [(MOMENT, "a")]
    assert read("crossings", "date time id\n2026-03-14 15:09:26.5 a\n") == [(MOMENT, "a")]
    assert times(read, "20260314150926", date_format="%Y%m%d%H%M%S") == [MOMENT - 0.5]
    assert times(read, "46095.63155671296", time_unit="excel") == [MOMENT]
    assert times(read, "1500", header="Time (ms)") == times(read, "1500", time_unit="ms") == [1.5]
    assert times(read, "1:00:01.5", "0:59:00") == [3540, 3601.5]
    assert times(read, "-5", "1e3") == [-5, 1000]


def test_day_and_month_are_settled_by_a_row_an_option_or_the_log(read):
    april, march = (datetime(2026, *day, tzinfo=UTC).timestamp() for day in ((4, 3), (3, 4)))
    message = read.refusal("crossings", log("03/03/2026 00:00", "03/04/2026 00:00"))
    assert "line 3: '03/04/2026' could be 3 April 2026 or 4 March 2026" in message
    assert "readings.format.date_order=dmy or mdy" in message
    assert times(read, "03/04/2026 00:00", date_order="mdy") == [march]
    assert times(read, "03/04/2026 00:00", "13/04/2026 00:00")[0] == april
    assert read("paths", "time,x,y\n03/04/2026 00:00,0,0\n", same_run=True)[0][0] == april


def test_local_times_across_a_change_of_the_clocks(read):
    berlin = ZoneInfo("Europe/Berlin")
    start = datetime(2026, 10, 24, 23, 30, tzinfo=UTC).timestamp()
    instants = [start + 1500 * n for n in range(8)]
    written = [datetime.fromtimestamp(t, berlin).strftime("%F %T") for t in instants]
    assert times(read, *written, time_zone="Europe/Berlin") == instants
    assert read.inputs.dates == Dates(berlin)
    for rows in (written[::-1], written[:3], ["2026-03-29 02:30:00"]):
        assert "twice or never" in read.refusal("crossings", log(*rows), time_zone="Europe/Berlin")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["1773500966", "0", "1773500967"], "line 3: time '0' lies 56.2 years"),
        (["1773500966", "1773500967", "1773500968000"], "line 4: .* years from"),
        (["2026-01-01 10:00", "2026-01-01 11:00", "2062-01-01 10:00"], "line 4: .* 36 years"),
        (["2026-01-01 10:00", "9999-12-31 00:00"], "line 3: .* centuries"),
        (["2026-01-01 10:00", "2026-02-30 10:00"], "line 3: .* is not a date"),
        (["13/01/2026 10:00", "14/01/2026 10:00", "01/15/2026 10:00"], "line 4: .* not a date"),
        (["2026-01-01 10:00Z", "2026-01-01 11:00"], "line 3: .* no zone.*format.time_zone"),
        (["2026-01-01 10:00 IST"], "line 2: the zone 'IST'.*format.time_zone"),
        (["23:59:00", "00:01:00"], "line 3: .* past midnight"),
        (["12:30"], "line 2: .* hours:minutes or minutes:seconds.*time_unit=h or min"),
        (["12:30:75"], "line 2: .* not hours:minutes:seconds"),
        (["20260314150926"], "line 2: .*format.date_format"),
        (["46095.63155", "46095.63156", "46095.63158"], "line 2: .*time_unit=excel"),
    ],
)
def test_doubtful_times_are_refused(read, rows, message):
    with pytest.raises(ValueError, match=message):
        times(read, *rows)


def test_frames_need_their_rate(read):
    assert "readings.format.frame_rate" in read.refusal("crossings", log(5, header="frame_id"))


def test_a_stray_time_can_be_left_out_and_a_long_pause_is_not_one(read):
    assert times(read, 0, MOMENT, MOMENT + 1, bad_rows="skip") == [MOMENT, MOMENT + 1]
    assert read.facts["left_out"] == {"stray time": 1}
    assert len(times(read, 0, 1, 1e8, 1e8 + 1)) == 4


def test_the_log_and_the_truth_share_a_clock(read):
    def truth(time):
        return f"time,x,y\n{time},0,0\n"

    times(read, "2026-03-14T15:09:26.5Z")
    assert read("paths", truth(MOMENT), same_run=True)[0][0] == MOMENT
    assert read.inputs.dates == Dates(UTC)
    assert "one clock" in read.refusal("paths", truth(12.5), same_run=True)
    local = truth("2026-03-14 16:09:26.5")
    assert "truth.format.time_zone" in read.refusal("paths", local, same_run=True)
    times(read, "2026-03-14 16:09:26.5", time_zone="Europe/Berlin")
    assert read("paths", local, same_run=True)[0][0] == MOMENT


def test_a_result_table_is_still_a_log_of_dates(read):
    text = f"time,sensor,date\n{MOMENT},a,{Dates(UTC).text(MOMENT)}\n"
    assert read("crossings", text) == [(MOMENT, "a")]
    assert read.inputs.dates == Dates(UTC)
