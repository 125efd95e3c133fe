"""A made-up street of meters, as real processes, and pandas' means of their readings."""

import json
import os
import random
import subprocess

import pandas as pd

ZONE = "Europe/Berlin"
CLOCKS_GO_BACK = pd.Timestamp("2027-10-31T01:00Z")


def made_up_readings(names, periods, gaps, seed=0):
    """Quarter-hours around the end of daylight saving, with NaN for a gap."""
    rng = random.Random(seed)
    start = CLOCKS_GO_BACK - pd.Timedelta(minutes=15 * (periods // 2))
    times = pd.date_range(start, periods=periods, freq="15min")
    draws = [[rng.randint(100, 5000) / 100 for _ in names] for _ in times]
    frame = pd.DataFrame(draws, times, list(names))
    return frame.mask([[rng.random() < gaps for _ in names] for _ in times])


def lines_of(readings, style):
    """One meter's feed, in one of four styles. Only the first leaves out the line of a gap."""
    lines = ["time,kwh"] if style % 4 == 1 else []
    for time, kwh in readings.items():
        local, is_gap = (time + pd.Timedelta(seconds=2)).tz_convert(ZONE), pd.isna(kwh)
        match style % 4:
            case 0 if not is_gap or time == readings.index[-1]:
                values = None if is_gap else kwh
                lines.append(json.dumps({"time": local.isoformat(), "values": values}))
            case 1:
                lines.append(f"{local:%Y-%m-%d %H:%M:%S},{'' if is_gap else kwh}")
            case 2:
                lines.append(f"{time.timestamp():.0f}\t{'null' if is_gap else kwh}")
            case 3:
                millisecond = int(time.timestamp() * 1000)
                lines.append(json.dumps({"time": millisecond, "kwh": None if is_gap else kwh}))
    return lines


def start_meter(parties, name, *flags, feed=None):
    """Its output is added to NAME.out and NAME.log. With no `feed`, its input is a pipe."""
    own = parties.folder / name
    own.with_suffix(".in").write_text("".join(f"{line}\n" for line in feed or ()))
    arguments = parties.path, "--key", parties.keys[name].key, "--run", "1", "--follow", *flags
    with (
        own.with_suffix(".in").open() as lines,
        own.with_suffix(".out").open("a") as out,
        own.with_suffix(".log").open("a") as log,
    ):
        streams = {"stdin": subprocess.PIPE if feed is None else lines, "stdout": out}
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "TZ": ZONE}
        return parties.start("node", *arguments, stderr=log, env=env, **streams)


def results_of(parties, name):
    lines = (parties.folder / f"{name}.out").read_text().split("\n")[:-1]
    return [json.loads(line) for line in lines]


def log_of(parties, name):
    return (parties.folder / f"{name}.log").read_text()


def check_means(results, readings, needed):
    """Every period that has enough readings has pandas' mean of them, and no other has one."""
    truth = readings.mean(axis=1)[readings.count(axis=1) >= needed]
    found = {pd.Timestamp(each["time"]): each for each in results if each["mean"]}
    assert list(found) == list(truth.index), set(found) ^ set(truth.index)
    for time, result in found.items():
        assert abs(result["mean"]["kwh"] - truth[time]) < 1e-7, time
        assert result["members"] == list(readings.loc[time].dropna().index), time
    return len(found)


def live_through(parties, readings, sittings):
    """Replay the readings, with all meters stopped and started again between the `sittings`.

    The third meter's clock is off for three lines, and the fourth reads its file from the top
    each time. Returns how many periods had a mean.
    """
    names, true = list(readings), readings.copy()
    wrong = readings.index[[1, 4, -2]]
    true.loc[wrong, names[2]] = None
    shifts = pd.to_timedelta([3650, 30, -9000], unit="D")
    misdated = readings[names[2]].rename(dict(zip(wrong, wrong + shifts, strict=True)))
    for sitting in range(sittings):
        start, stop = (len(readings) * at // sittings for at in (sitting, sitting + 1))
        meters = []
        for at, name in enumerate(names):
            own = misdated if at == 2 else readings[name]
            feed = lines_of(own.iloc[0 if at == 3 else start : stop], style=at)
            meters.append(start_meter(parties, name, feed=feed))
        for name, meter in zip(names, meters, strict=True):
            assert meter.wait(3600) == 0, log_of(parties, name)
    needed = parties.roster.terms.quorum
    return min(check_means(results_of(parties, name), true, needed) for name in names)
