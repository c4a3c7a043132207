"""Units against their definitions, and dates against the calendar."""

import datetime
import random

import numpy as np
import pytest

import hvrecovery as hv
from hvrecovery.files.dates import date_readings, days_of
from hvrecovery.files.units import conversion


@pytest.mark.parametrize(
    ("name", "other", "two_is"),
    [
        ("time (min)", "time (s)", 120),
        ("TIME_DAYS", "t [h]", 48),
        ("T (°C)", "T (K)", 275.15),
        ("T (deg F)", "T (degC)", -150 / 9),
        ("q (L/s)", "q (m3 d-1)", 172.8),
        ("c (µg/m³)", "c (kg/m^3)", 2e-9),
        ("p (bar)", "p (N/mm2)", 0.2),
        ("n (%)", "n (-)", 0.02),
        ("f_MHz", "f (kHz)", 2000),
        ("w (rpm)", "w (rad/s)", np.pi / 15),
        ("t (hours since 2020-01-02 12:00)", "t (days since 2020-01-01)", 1.5 + 1 / 12),
        ("H (MM)", "h (m)", 0.002),
        ("P (MPA)", "p (MPa)", 2),
        ("dT (°F)", "dT (K)", 10 / 9),
        ("c (mg/L)", "c (mg/l)", 2),
        ("k", "k (m)", 2),
        ("k_h", "k_s", 2),
    ],
)
def test_units_are_converted(name, other, two_is):
    assert conversion(name, other)(2.0) == pytest.approx(two_is, rel=1e-12)


@pytest.mark.parametrize(
    "units",
    [
        "m s",
        "MV mV",
        "Mm3 m3",
        "Hz rad/s",
        "rpm Hz",
        "dB %",
        "C K",
        "psig psi",
        "in out",
        "9**9**9**9 m",
    ],
)
def test_unlike_units_are_refused(units):
    with pytest.raises(hv.InputError, match="cannot be converted"):
        conversion("a", "b", tuple(units.split()))


def test_a_marker_is_not_converted():
    assert conversion("h (m)", "h (mm)")(np.array([1, -999.0]), [-999]).tolist() == [1000, -999]


FORMS = "%Y-%m-%d|%Y/%m/%d %H:%M|%d.%m.%Y|%d.%m.%y %H:%M:%S|%d/%m/%Y|%m/%d/%Y %I:%M %p|%d-%b-%y"
FORMS += "|%d %B %Y|%b %d, %Y|%A, %d %B %Y|%Y-%m-%dT%H:%M:%SZ|%d%b%Y"


@pytest.mark.parametrize("form", FORMS.split("|"))
def test_dates_as_people_write_them(form):
    days = [18_262 + k for k in (1, 31, 45, 400)]
    dates = [datetime.datetime(1970, 1, 1) + datetime.timedelta(each) for each in days]
    assert days_of([each.strftime(form) for each in dates], "date").tolist() == days


def test_day_and_month_that_cannot_be_told_apart():
    texts = ["01/01/1970", "01/02/1970"]
    with pytest.raises(hv.InputError, match="'01/02/1970', day and month"):
        days_of(texts, "date")
    assert days_of(texts, "date (dd/mm/yyyy)").tolist() == [0, 31]
    assert days_of(texts, "date [MM/DD/YYYY]").tolist() == [0, 1]
    assert days_of(["01.02.1970"], "date").tolist() == [31]
    for others in (["13/01/2020", "01/13/2020"], ["W1"], ["May"], ["1.5"], ["31.02.2020"]):
        assert days_of(others, "date") is None


def test_any_text_gives_a_result_or_one_message():
    chance = random.Random(0)
    words = "m s ° % / * ** ^ - . : ( ) 0 1 9 13 2020 9999 Feb T Z pm since µ ² e".split()
    outcomes = set()
    for _ in range(3000):
        text = "".join(chance.choices([*words, " "], k=chance.randint(1, 7)))
        assert all(np.isfinite(each).all() for each in date_readings([text]))
        try:
            outcomes.add(bool(np.isfinite(conversion("a", "b", (text, "m"))).all()))
        except hv.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
