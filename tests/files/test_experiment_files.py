from math import pi, tau

import pytest
from support import CASES, edited_case, gabrs, gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.files.units import parse_quantity


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        *[
            (t, "time", 15e-6)
            for t in ("15 us", "15µs", "15 μs", " 1.5E4  ns ", ".015ms", "15\xa0US")
        ],
        ("1 mHz", "frequency", tau * 1e-3),
        ("1 MHz", "frequency", tau * 1e6),
        ("−2 KHZ", "frequency", -tau * 2e3),
        ("2 rad / s", "frequency", 2),
        ("642 121 496 772 645.12 Hz", "frequency", tau * 642121496772645.12),
        ("6 834 682 610.904 312 6 Hz", "frequency", tau * 6834682610.9043126),
        *[(t, "rate", 3e3) for t in ("3 /ms", "3/ms", "3 1/ms", "3 ms^-1", "3 ms⁻¹", "3000 s-1")],
        ("0.125 1/s", "rate", 0.125),
        *[
            (t, "angle", pi / 2)
            for t in ("0.5 pi", "pi/2", "π/2", "90°", "90 deg", "2*pi/4", "PI / 2")
        ],
        ("-3π/4", "angle", -0.75 * pi),
        ("-pi", "angle", -pi),
        ("20 mrad", "angle", 0.02),
        (0, "time", 0),
        ("0", "frequency", 0),
    ],
)
def test_quantities(text, kind, value):
    assert parse_quantity(text, kind) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *[
            (t, "frequency")
            for t in ("1 mhz", "1 MHZ", "1 /s", "2*pi*5 Hz", "10³ Hz", "1 2 Hz", "Hz")
        ],
        *[
            (t, "time")
            for t in ("1 Ms", "1,5 ms", "1e999 s", "nan s", "", True, [1], "1.2.3 s", "½ s")
        ],
        *[(t, "angle") for t in ("pi/0", "pi/2/2", "pi/2 3", "__import__('os')", 1.57)],
        ("1 rad/s", "rate"),
    ],
)
def test_refused_quantities(text, kind):
    with pytest.raises(gq.InputError):
        parse_quantity(text, kind)


ATOM = 'transition = "642.121496772645 THz"'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"15 ms"', '"-15 ms"', ["first_pulse.1.duration", "positive", "-15 ms"]),
        ('"15 ms"', "15", ["first_pulse.1.duration", '"15 ms"', '"15 s"']),
        ('"15 ms"', "15 ms", ["line", "in quotes"]),
        ('"15 ms"', '"15 Hz"', ["duration", "a time", "15 Hz"]),
        ('"660 Hz"', '"inf Hz"', ["probe.light_shift", "finite"]),
        ('"660 Hz"', "nan", ["probe.light_shift", "finite", "nan"]),
        ('"660 Hz"', "660", ['"660 Hz"', '"660 rad/s"']),
        (ATOM, 'dephasing = "1 Hz"', ["atom.dephasing", '"1 /s"', '"6.28318530718 /s"']),
        (ATOM, 'dephasing = "-1 /s"', ["atom.dephasing", "negative", "-1 /s"]),
        (ATOM, 'excited_to_ground = "1 /s"', ["atom.excited_to_ground", "Lindblad", "1 /s"]),
        (ATOM, 'excited_decay = "4 /s"\ndecoherence = "1 /s"', ["decoherence", "Lindblad"]),
        (ATOM, 'dephasing = "4 /s"\ndecoherence = "9 /s"', ["not both"]),
        ("light_shift", "lightshift", ["probe", "lightshift", '"light_shift"']),
        ("[lock]", "[lcok]", ["lcok", '"lock"']),
        ("[atom]", "format = 2\n[atom]", ["format", "got 2"]),
        ('"6 ms"', '"0.06 s"', ["lock.dark_times", "differ", "0.06 s"]),
        (', "6 ms"', "", ["lock.dark_times", "two values"]),
        ('"phase"', '"fase"', ["lock.variant", "frequency-step", "fase"]),
        ('variant = "phase"', "", ["lock.variant", "required"]),
        ('"phase"', '"phase"\nstart = "1 Hz"', ["lock.start", "angle"]),
        ('area = "0.5 pi"', "", ["first_pulse.1", "rabi or area"]),
        ('duration = "15 ms"', "", ["first_pulse.1", "duration"]),
        ('area = "0.5 pi"', 'area = "0.5 pi"\nrabi = "1 Hz"', ["first_pulse.1", "not both"]),
        ('area = "0.5 pi"', 'area = "0.5 pi"\ntaper = 0.2', ["first_pulse.1.taper", "tukey"]),
    ],
)
def test_bad_files_get_one_message(tmp_path, old, new, words):
    path = edited_case(tmp_path, "ion-phase", old, new)
    result = gabrs("lock", path, "--json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert [word for word in [str(path), *words] if word not in result.stderr] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_files_as_people_type_and_save_them(tmp_path, encoding, line_end):
    text = (CASES / "open-composite-step.toml").read_text()
    typed = {"[atom]": "[Atom]", "light_shift": "Light-Shift", " deg": "°", "12 ms": "12000µs"}
    for old, new in (typed | {"frequency-step": " Frequency Step", "hann": "HANN"}).items():
        text = text.replace(old, new)
    (tmp_path / "typed.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    found = gabrs_json("signal", tmp_path / "typed.toml", "--detuning", "0.7 Hz")
    assert found["error_short"] == pytest.approx(0.26084340528296684, abs=1e-8)


def test_own_keys_beat_the_probe_and_the_short_sequence_beats_both(tmp_path):
    changes = ("[probe]", '[probe]\nrabi = "1 Hz"\nshape = "tukey"\ntaper = "20 %"')
    extra = '[short_sequence]\nrabi = "7 rad/s"'
    clock = gq.load_experiment(edited_case(tmp_path, "ion-phase", *changes, extra=extra)).clock
    assert clock.first.segments[0].rabi == pytest.approx(pi / 2 / (0.015 * 0.9))
    assert [pulse.segments[0].rabi for pulse in clock.short_pulses] == [7, 7]


@pytest.mark.parametrize(
    "content",
    [None, b"", b"\x89PNG\x00\x00\x01\xff", b"a=" + b"[" * 5000, b" " * 2_000_000],
    ids=range(5),
)
def test_files_that_are_no_experiment(tmp_path, content):
    if content is not None:
        (tmp_path / "odd.toml").write_bytes(content)
    with pytest.raises(gq.InputError, match=r"odd\.toml"):
        gq.load_experiment(tmp_path / "odd.toml")


def naming(folder, trace, record):
    extra = f'[intensity_noise]\nrecord = {{ file = {record} }}\n[run]\xa0\nseed = 0  # −"'
    return edited_case(folder, "measured-pulse", '"measured-pulse.csv"', trace, extra=extra)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("pulse −5\xa0dB.csv", '"pulse −5\xa0dB.csv"'),
        ("pulse −5 dB.csv", "'''pulse −5 dB.csv'''"),
        ("pulse -5 dB.csv", '"pulse −5 dB.csv"'),
        ("data/trace.csv", r"'data\trace.csv'"),
        ("data/trace.csv", r'"data\\trace.csv"'),
        ("data/trace.csv", r'"data\trace.csv"'),
    ],
)
def test_names_of_files_are_the_users(tmp_path, name, written):
    (tmp_path / "data").mkdir()
    (tmp_path / name).write_bytes((CASES / "measured-pulse.csv").read_bytes())
    experiment = gq.load_experiment(naming(tmp_path, written, written))
    assert experiment.clock.first.duration == pytest.approx(0.012)
    with pytest.raises(gq.InputError, match="own files"):
        experiment.output_path(tmp_path / name)


def test_a_backslashs_effect_is_shown(tmp_path):
    for written, message in ((r'"data\new.csv"', r"made \\n one"), (r'"C:\Users"', "an escape")):
        with pytest.raises(gq.InputError, match=message):
            gq.load_experiment(naming(tmp_path, written, written))


def test_a_title_keeps_its_characters(tmp_path):
    path = edited_case(tmp_path, "ion-phase", extra="[laser_noise]\nfractional_drift = '−1e-18 /s'")
    path.write_text('title\xa0= "a \\" −5\xa0dB"\n' + path.read_text("utf-8"), "utf-8")
    experiment = gq.load_experiment(path)
    assert experiment.title == 'a " −5\xa0dB' and experiment.running.noise.laser.drift < 0
