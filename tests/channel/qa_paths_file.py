# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths files as people and spreadsheets save them."""

import contextlib
import random
import re

import pytest
from gnuradio.otfsftn import FrameConfig, read_paths

FRAME = FrameConfig()
HEADER = "gain_re,gain_im,delay_taps,doppler_taps\n"
ROWS = "0.5,-0.25,0,3\n-0.125,1,2.5,-1.375\n"
CLEAN = HEADER + ROWS
SI_HEADER = "gain_re;gain_im;delay_s;doppler_hz\n"
SI = SI_HEADER + "0,5;-0,25;0;{}\n-0,125;1;6,5104166667E-07;-3437,5\n"

COMPLEX = "gain;delay_taps;doppler_taps\n{};0;3\n{};2.5;-1.375\n"
POWERS = "power_db,delay_taps,doppler_taps\n0,0,3\n-20,2.5,-1.375\n"

FORMS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "end-of-file mark": CLEAN + "\x1a",
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "utf-16-be with a mark": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "code page": ("Messung für Köln\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": HEADER + '"0,5","-0,25",0,3\n"-0,125",1,"2,5","-1,375"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " ,\u00a0"),
    "upper case": CLEAN.upper(),
    "names in words": "Gain Re,gainIm,Delay (taps),Doppler [taps]\n" + ROWS,
    "other order": "doppler_taps,gain_im,gain_re,delay_taps\n3,-.25,.5,0\n-1.375,+1,-.125,2.5\n",
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "title": 'Path gain, delay and "Doppler\n,,,\n' + CLEAN,
    "excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# columns: gain_re gain_im delay_s doppler_hz\n" + CLEAN + "# end\n",
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "index and notes": f',{HEADER[:-1]},note\n0,0.5,-0.25,0,3,"a,\nb"\n1,-0.125,1,2.5,-1.375\n',
    "repeated header": CLEAN.replace("3\n", "3\n" + HEADER),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "seconds and hertz": SI.format("7500"),
    "nanoseconds": SI.format("7500").replace("delay_s", "Delay (ns)").replace("E-07", "E+02"),
    "microseconds": SI.format("7500").replace("delay_s", "delay (µs)").replace("E-07", "E-01"),
    "point in an exponent": SI.format("7500").replace("6,51", "6.51"),
    "full-width digits": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row commented out": CLEAN + "#0.1,0,4,0\n#TO CHECK\n",
    "python's complex": COMPLEX.format("(0.5-0.25j)", "-0.125+1j"),
    "numpy's complex": COMPLEX.format(" (5.0e-01+-2.5e-01j)", " (-1.25e-01+1.0e+00j)"),
    "matlab's complex": COMPLEX.format("0.5000 - 0.2500i", "-0.1250 + 1.0000i"),
    "engineer's complex": COMPLEX.format("0.5-j0.25", "-.125+j"),
    "mathematica's complex": COMPLEX.format("0.5 - 0.25*I", "-0.125 + 1.*I"),
    "complex with commas": COMPLEX.format("0.5-0.25i", "-0.125+i").replace(".", ","),
    "parts beside a power": HEADER[:-1] + ",power_db,gain\n" + ROWS.replace("\n", ",-3,x\n"),
    "thousands by point": SI.format("7.500,0"),
    "thousands by space": SI.format("7\u202f500"),
}

FAULTS = {
    "empty": ("", "no line names the columns"),
    "no header": (ROWS, "no line names the columns"),
    "no paths": (HEADER, "no paths"),
    "missing column": (CLEAN.replace("gain_im", "phase"), "no gain_im"),
    "other unit": (CLEAN.replace("delay_taps", "delay (km)"), "no delay_taps or delay_s"),
    "no unit": (CLEAN.replace("delay_taps", "delays"), "no delay_taps or delay_s"),
    "two units": (HEADER[:-1] + ",delay_s\n1,0,0,0,0\n", "both delay_taps and delay_s"),
    "short row": (CLEAN + "1,0,3\n", "line 4 has no value for doppler_taps"),
    "bare decimal commas": (CLEAN.replace(".", ","), "line 2 has more values.*decimal commas"),
    "text": (CLEAN.replace("2.5", "2.5 us"), "line 3: delay_taps is '2.5 us'"),
    "nan": (CLEAN.replace("0.5", "NaN"), "line 2: gain_re is 'NaN'"),
    "spreadsheet error": (CLEAN.replace("0.5", "#DIV/0!"), "line 2: gain_re is '#DIV/0!'"),
    "narrow column": (CLEAN.replace("0.5", "####").replace(",", " "), "gain_re is '####'"),
    "overflow": (CLEAN.replace("0.5", "1e999"), "not a finite number"),
    "superscript": (CLEAN.replace("2.5", "10³"), "not a finite number"),
    "negative delay": (CLEAN.replace("2.5", "-2"), "line 3.*negative"),
    "mixed marks": (SI.format("7.500"), "line 2: doppler_hz is '7.500'.*decimal mark"),
    "thousands or not": (SI_HEADER + "1;0;0;7,500\n", "'7,500'.*thousands"),
    "two sizes": (POWERS.replace("taps\n", "taps,gain\n"), "both power_db and gain"),
    "phase of no unit": (POWERS.replace("taps\n", "taps,phase\n"), "no phase_deg or phase_rad"),
    "linear power": (POWERS.replace("power_db", "power"), "no gain_re.*power_db"),
    "huge power": (POWERS.replace("-20", "9999"), "infinity"),
    "two phases": ("gain,phase_deg,delay_s,doppler_hz\n1j,90,0,0", "complex gains and a phase"),
    "three terms": (COMPLEX.format("1+2+3j", 1), "line 2: gain is '1\\+2'"),
    "two signs": (COMPLEX.format("1--2j", 1), "line 2: gain is"),
    "real in brackets": (COMPLEX.format("(0.5)", 1), "line 2: gain is '\\(0.5"),
    "no sign": (COMPLEX.format("1 2j", 1), "line 2: gain is"),
    "infinite gain": (COMPLEX.format("inf", 1), "line 2: gain is 'inf'"),
    "broken time": ("t,gain,delay_s,doppler_hz\n0,1,0,0\nn/a,1,0,0", "line 3: t is 'n/a'"),
    "no first link": ("rx,gain,delay_s,doppler_hz\n,1,0,0\na,1,0,0", "line 2: rx is ''"),
    "workbook": (b"PK\x03\x04" + bytes(40), "save the sheet as CSV"),
    "binary": (bytes(range(256)), "not a text file"),
    "cut-off utf-16": (CLEAN.encode("utf-16")[:-1], "utf-16"),
    "huge": (CLEAN + ROWS * 40000, "1 MiB"),
}


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        file = tmp_path / "paths.csv"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(file, FRAME)

    return read_content


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_paths(read, form):
    paths = read(FORMS[form])
    assert list(paths.gains) == [0.5 - 0.25j, -0.125 + 1j]
    assert paths.delays == pytest.approx([0, 2.5 / 3.84e6], rel=1e-9, abs=0)
    assert paths.dopplers == pytest.approx([7500, -3437.5])


@pytest.mark.parametrize(
    "content, gains",
    [
        (POWERS, [1, 0.1]),
        (POWERS.replace("power_db", "Gain (dB)").replace("-20", "-6.0206"), [1, 0.5]),
        ("PowerdB,Phase (°),delay_s,doppler_hz\n20,90,0,0\n-40,180,0,0", [10j, -0.01]),
        ("gain,phase_rad,delay_s,doppler_hz\n2,-1.5707963,0,0", [-2j]),
        (COMPLEX.format("1e-3", "-2e-3j"), [1e-3, -2e-3j]),
    ],
)
def test_a_power_in_decibels_or_a_size_and_phase_is_the_linear_gain(read, content, gains):
    assert read(content).gains == pytest.approx(gains, 1e-6)


@pytest.mark.parametrize("name", ["drift_hz_s", "Drift (Hz/s)", "doppler_drift_hz_per_s"])
def test_a_column_of_drifts_is_read_and_checked(read, name):
    table = f"gain,delay_s,doppler_hz,{name}\n1,0,0,-2.5\n1,0,0,{{}}\n"
    assert list(read(table.format(40)).drifts) == [-2.5, 40]
    for value, cause in (("2e6", "line 3.*within"), ("", "line 3 has no value")):
        with pytest.raises(ValueError, match=cause):
            read(table.format(value))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_in_one_line(read, fault):
    content, cause = FAULTS[fault]
    with pytest.raises(ValueError, match=rf"^paths file '.*paths.csv': .*{cause}.*$"):
        read(content)


def test_damaged_files_give_paths_or_a_value_error(read):
    rng, survivors = random.Random(0), 0
    for _ in range(500):
        content = bytearray(CLEAN.encode())
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(len(content))] = rng.choice(b',;."\n\r\t #e-09\x00\xff')
        with contextlib.suppress(ValueError):
            survivors += len(read(bytes(content))) in (1, 2)
    assert 0 < survivors < 250


@pytest.mark.parametrize(
    ("columns", "cells", "gains", "said"),
    [
        ("Time (ms)", ["0", "0.0", "1", "1"], [1, 0.5], "2 snapshots.*time_ms is '0'"),
        ("snapshot", ["7", "", "8", ""], [1, 0.5], "2 snapshots.*snapshot is '7'"),
        ("t,rx_id", ["0,a", "0,b", "0,a", "1,a"], [1, 0.25], "3 snapshots.*t is '0' and rx_id"),
        ("time_s", ["2"] * 4, [1, 0.5, 0.25, 0.125], "ignored.*'time_s'"),
        ("aoa_deg,", ["1,x", "2,x", "3,", "4,"], [1, 0.5, 0.25, 0.125], "'aoa_deg', one without"),
    ],
)
def test_other_columns_get_one_warning_and_only_the_first_channel_is_read(
    read, caplog, columns, cells, gains, said
):
    rows = [f"{others},{2**-row},0,0\n" for row, others in enumerate(cells)]
    for _ in range(2):
        assert list(read(f"{columns},gain,delay_s,doppler_hz\n{''.join(rows)}").gains) == gains
    assert len(caplog.messages) == 1 and re.search(said, caplog.text)


def test_a_path_loss_is_kept_and_gets_a_warning(read, caplog):
    read(f",{HEADER}0,1,0,0,0\n1,0,1,0,0\n")
    assert not caplog.messages
    assert read(POWERS.replace("\n0,", "\n-80,").replace("-20", "-80")).gains == pytest.approx(1e-4)
    assert "add up to -77.0 dB" in caplog.text
