"""What a meter makes of lines as people write them. All readings are made up."""

import pytest
from network.parties import Parties

import hushmean as hm
from hushmean.cli.feeds.backlog import Backlog
from hushmean.cli.feeds.readings import Line, LineReader, TimedLine
from hushmean.errors import InputError
from hushmean.files.tables.reading import Reading
from hushmean.network.contribution import Reader
from hushmean.network.periods.times import FeedClock, unix_time

TIME = "2027-01-01 00:15"


@pytest.fixture
def read(tmp_path):
    """From a feed to the readings that are offered for `TIME`, and the lines that are warned of."""
    parties = Parties(tmp_path)

    def read(feed, columns=("kwh",), length=None, high=2000, **flags):
        shape = {"length": length} if length else {"columns": list(columns)}
        parties.agree(protocol=hm.Exact(range=(-2000, high), decimals=2), every=60, **shape)
        terms, offered, warned = parties.roster.terms, [], []
        expected = Reader(terms, id, series=True).model([0.0] * (length or len(columns)))

        def warn(number, text):
            assert "1234" not in text and "21.5" not in text
            warned.append(f"line {number}")

        reader = LineReader(terms, Reading(**flags), FeedClock(60, 0), id, warn)
        for number, text in enumerate(feed.replace("@", TIME).split("\n"), 1):
            if line := reader.timed(Line(number, text.encode())):
                assert line.period * 60 == unix_time(TIME)
                try:
                    own = reader.contribution(line)
                except InputError as error:
                    own = warn(number, str(error))
                assert own is None or own.layout.digest == expected.layout.digest
                offered.append(own and own.data.row.segments[0].read(0, own.size).tolist())
        return offered, warned

    yield read
    parties.close()


@pytest.mark.parametrize(
    ("feed", "reading"),
    [
        ("@ -12", -12),
        ("@ -1200", -1200),
        ('\ufeff"time";"kwh"\r\n"@";"1,5"\r', 1.5),
        ('{"time": "@", "kwh": 3, "id": "m1"}', 3),
    ],
)
def test_a_reading(read, feed, reading):
    assert read(feed) == ([[reading]], [])


@pytest.mark.parametrize("first", ["time", "", '""', "# time", "Время"])
def test_any_header_orders_the_columns(read, first):
    assert read(f"{first},b,a\n@,2,1", columns="ab") == ([[1, 2]], [])


@pytest.mark.parametrize("first", ["online", "Error: Connection refused"])
def test_a_first_line_that_is_no_header_spoils_no_row(read, first):
    assert read(f"{first}\n@,3\n@,4") == ([[3], [4]], ["line 1"])


@pytest.mark.parametrize(
    "line",
    [
        *("2027-01-01,00:15,3", "2027-01-01 0:15,3", "@ PM,3", "@ GMT,3", "@,PM,3", '@,"CET",3'),
        *("202701010015,3", "1234.5"),
    ],
)
def test_a_time_is_not_read_in_part_or_from_a_reading(read, line):
    assert read(line) == ([], ["line 1"])


def test_a_column_may_be_named_by_a_number(read):
    assert read("time,2nd,1st\n@,2,1", columns=["1st", "2nd"]) == ([[1, 2]], [])


def test_a_point_after_a_semicolon_may_mark_thousands(read):
    assert read("@;1.234") == ([None], ["line 1"])


@pytest.mark.parametrize(
    "line",
    [
        *("1234,5", "21.5,1766216700", "21.5;@", "1234 5", "123456789012,5", "+21.5,@"),
        *('{"time": 21.5, "values": 1766216700}', '{"time": "1234", "kwh": 5}'),
    ],
)
def test_a_reading_that_comes_first_is_no_time(read, line):
    assert read(f"{line}\n@,3") == ([[3]], ["line 1"])


def test_a_number_in_the_range_is_no_time(read):
    assert read("1234567890,5\n@,3", high=2e9) == ([[3]], ["line 1"])


@pytest.mark.parametrize(
    ("first", "flags"), [("m1,21.5", {}), ("kwh=1234,v=1", {}), ("m1,21.5", {"header": 1})]
)
def test_readings_are_never_taken_for_the_names_of_columns(read, first, flags):
    assert read(f"{first}\n@,21.5e9", length=1, **flags) == ([None], ["line 1", "line 2"])


def test_a_feed_that_resumes_without_its_header_is_read_by_place(read):
    assert read("@,21.5\n@,3", header=1) == ([[3]], ["line 1"])


@pytest.mark.parametrize("flags", [{}, {"header": 1}])
def test_under_length_a_header_leaves_the_numbers_in_their_places(read, flags):
    feed = "time,b,a\n@,2,1\n@,2,3000\n@,1"
    assert read(feed, length=2, **flags) == ([[2, 1], None, None], ["line 3", "line 4"])


@pytest.mark.parametrize(
    ("periods", "has_ended", "dropped"),
    [
        ([500, 11], False, [500]),
        ([500, 501, 502, 14], False, [500, 501, 502]),
        ([14, 11, 12, 13, 14, 15], True, [14]),
        ([500, 501], False, []),  # a long gap
        ([13, 10], False, []),  # a repeated line
        ([13, 12, 14], False, []),  # two lines have swapped
        ([12, 13, 14, 11, 15], False, []),  # a missing line is made up for
        ([12, 13, 14, 11], True, []),
    ],
)
def test_which_lines_were_ahead_of_a_feed_that_had_passed_period_10(periods, has_ended, dropped):
    backlog = Backlog(passed=10, horizon=1000)
    backlog.has_ended = has_ended
    for number, period in enumerate(periods):
        backlog.append(TimedLine(number, 1, period, None, None))
    assert [line.period for line in backlog.drop_misdated()] == dropped
    assert [line.period for line in backlog.lines] == periods[len(dropped) :]
